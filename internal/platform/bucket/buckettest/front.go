// Package buckettest has a stand-in for S3, and a front that makes it or a real
// server fail on request.
package buckettest

import (
	"fmt"
	"html"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// Fault handles a request, and may pass it on to the server behind.
type Fault func(w http.ResponseWriter, r *http.Request, server http.Handler)

// Front is a server on loopback that passes requests on, and counts them.
type Front struct {
	URL string

	mu     sync.Mutex
	fault  Fault
	counts map[string]int
}

// StartFront stands before a server until the test ends. Its URL has the same path.
func StartFront(t testing.TB, endpoint string) *Front {
	target, err := url.Parse(endpoint)
	require.NoError(t, err)
	connections := &http.Transport{DisableCompression: true}
	t.Cleanup(connections.CloseIdleConnections)
	front := startFront(t, nil, &httputil.ReverseProxy{
		// The Host header stays, since it is signed.
		Rewrite:   func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = target.Scheme, target.Host },
		Transport: connections, ErrorLog: log.New(io.Discard, "", 0),
	})
	front.URL += target.Path
	return front
}

// startFront listens on loopback if listener is nil.
func startFront(t testing.TB, listener net.Listener, behind http.Handler) *Front {
	f := &Front{counts: map[string]int{}}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		f.mu.Lock()
		fault := f.fault
		f.counts[r.Method]++
		f.mu.Unlock()
		if fault == nil {
			behind.ServeHTTP(w, r)
		} else {
			fault(w, r, behind)
		}
	}))
	if listener != nil {
		require.NoError(t, server.Listener.Close())
		server.Listener = listener
	}
	server.Start()
	t.Cleanup(func() { server.CloseClientConnections(); server.Close() })
	f.URL = server.URL
	return f
}

// Inject gives every request to the fault until restore is called.
func (f *Front) Inject(fault Fault) (restore func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.fault = fault
	return func() { f.Inject(nil) }
}

// Count is how many requests with the method have come.
func (f *Front) Count(method string) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.counts[method]
}

// Refuse answers with an error that both S3's and Azure's clients read.
func Refuse(w http.ResponseWriter, status int, code, message string) {
	w.Header().Set("Content-Type", "application/xml")
	w.Header().Set("X-Ms-Error-Code", code)
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code><Message>%s</Message></Error>", code, html.EscapeString(message))
}

// Refusing is the fault that answers every request with an error.
func Refusing(status int, code string) Fault {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { Refuse(w, status, code, "") }
}

// Down is the fault of a service that is unavailable.
var Down = Refusing(http.StatusServiceUnavailable, "ServiceUnavailable")

// Stall is the fault that never answers.
func Stall(_ http.ResponseWriter, r *http.Request, _ http.Handler) {
	_, _ = io.Copy(io.Discard, r.Body) // Only then does the server notice a client that leaves.
	<-r.Context().Done()
}

// LoseReply is the fault that does what a put asks, and then drops the connection.
func LoseReply(w http.ResponseWriter, r *http.Request, server http.Handler) {
	if r.Method != http.MethodPut {
		server.ServeHTTP(w, r)
		return
	}
	server.ServeHTTP(httptest.NewRecorder(), r)
	panic(http.ErrAbortHandler)
}
