// Package httpsinktest is what the test doubles of HTTP receivers share: a server on
// loopback that can fail on request, and that keeps what arrives.
package httpsinktest

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
)

// Request is one that arrived, with its body decompressed.
type Request struct {
	*http.Request
	Content []byte
}

// Fault answers a request in the receiver's place, or returns false to pass it on.
type Fault func(http.ResponseWriter, Request) (answered bool)

// Answer is the fault that gives this reply. Headers come as name, value, ….
func Answer(status int, body string, headers ...string) Fault {
	return func(w http.ResponseWriter, _ Request) bool {
		for pair := range slices.Chunk(headers, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
		return true
	}
}

// HangUp is the fault that drops the connection.
func HangUp(http.ResponseWriter, Request) bool { panic(http.ErrAbortHandler) }

// Server hands one request at a time to its receiver.
type Server struct {
	URL string

	mu       sync.Mutex
	fault    Fault
	requests []Request
	kept     [][]byte
}

// Start serves until the test ends. The receiver returns the messages that it keeps.
func Start(t testing.TB, receive func(http.ResponseWriter, Request) (kept [][]byte)) *Server {
	s := &Server{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		content, err := readBody(r)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		request := Request{r, content}
		s.mu.Lock()
		s.requests = append(s.requests, request)
		fault := s.fault
		s.mu.Unlock()
		if fault == nil || !fault(w, request) {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.kept = append(s.kept, receive(w, request)...)
		}
	}))
	t.Cleanup(server.Close)
	s.URL = server.URL
	return s
}

func readBody(r *http.Request) ([]byte, error) {
	content, err := io.ReadAll(r.Body)
	if err != nil || r.Header.Get("Content-Encoding") != "gzip" {
		return content, err
	}
	unpacked, err := gzip.NewReader(bytes.NewReader(content))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(unpacked)
}

// Fail shows every request to the fault until restore is called.
func (s *Server) Fail(fault Fault) (restore func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fault = fault
	return func() { s.Fail(nil) }
}

// Requests returns all that arrived, whatever their answer.
func (s *Server) Requests() []Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.requests)
}

// Kept returns the messages that the receiver stored, once for each copy.
func (s *Server) Kept() [][]byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.kept)
}

// Subject offers the server to sinktest.Contract.
func (s *Server) Subject(open func() sinks.Sink, received func() []string) sinktest.Subject {
	return sinktest.Subject{
		Open: open, Received: received,
		Break:       func() func() { return s.Fail(Answer(http.StatusServiceUnavailable, "")) },
		Impersonate: func() func() { return s.Fail(Answer(http.StatusOK, sinktest.SignInPage, "Content-Type", "text/html")) },
		// A firewall that dislikes one event's text says nothing of which.
		Poison: func() audit.Event {
			s.Fail(func(w http.ResponseWriter, r Request) bool {
				return bytes.Contains(r.Content, []byte("UNION SELECT")) && Answer(http.StatusForbidden, "Request blocked")(w, r)
			})
			return sinktest.Event(sinktest.Tenant, `{"comment":"UNION SELECT"}`, 1)
		},
		Stall: func() func() {
			return s.Fail(func(_ http.ResponseWriter, r Request) bool { <-r.Context().Done(); return true })
		},
	}
}
