package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"auditshipper/internal/config/secret"
)

const connectTimeout = 30 * time.Second

// dial makes each connection of an HTTP client.
var dial = (&net.Dialer{Timeout: connectTimeout}).DialContext

// UseNetwork replaces the real network, for a test whose fake clock stands still
// while anything waits on a socket. Call it before any client is made.
func UseNetwork(dialContext func(ctx context.Context, network, address string) (net.Conn, error)) {
	dial = dialContext
}

// roundTripper makes a Route's requests, and reads its TLS files again after a refusal.
type roundTripper struct {
	route   Route
	current atomic.Pointer[connections]
}

// connections are those that were made with one keyring.
type connections struct {
	keys *keyring
	// toSecureProxy differs in how it checks its first peer: fingerprint and
	// server_name are about the server, and not about an https:// proxy.
	usual, toSecureProxy *http.Transport
}

func (r Route) newConnections(keys *keyring) *connections {
	dialer := &net.Dialer{Timeout: connectTimeout}
	newTransport := func() *http.Transport {
		return &http.Transport{
			Proxy:                  r.proxyFor,
			OnProxyConnectResponse: checkTunnel,
			DialContext:            dial,
			TLSClientConfig:        r.TLS.config(keys),
			TLSHandshakeTimeout:    connectTimeout,
			MaxIdleConnsPerHost:    128, // A restore makes so many requests at once.
			IdleConnTimeout:        90 * time.Second,
		}
	}
	c := &connections{keys: keys, usual: newTransport(), toSecureProxy: newTransport()}
	c.toSecureProxy.DialTLSContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		return (&tls.Dialer{NetDialer: dialer, Config: keys.config()}).DialContext(ctx, network, address)
	}
	return c
}

func (c *connections) closeIdle() {
	c.usual.CloseIdleConnections()
	c.toSecureProxy.CloseIdleConnections()
}

// CloseIdleConnections is what http.Client calls.
func (t *roundTripper) CloseIdleConnections() { t.current.Load().closeIdle() }

func (t *roundTripper) RoundTrip(request *http.Request) (*http.Response, error) {
	used := t.current.Load()
	reply, err := t.send(used, request)
	// Some servers finish the handshake, and refuse a certificate with a status.
	if err == nil && reply.StatusCode < http.StatusBadRequest {
		return reply, nil
	}
	keys, unusable := t.route.TLS.latest(request.Context())
	if keys != used.keys {
		if t.current.CompareAndSwap(used, t.route.newConnections(keys)) {
			used.closeIdle()
		}
		// A server acts on no request whose handshake it has refused.
		if again := rewound(request); err != nil && IsRefusedHandshake(err) && again != nil {
			return t.send(t.current.Load(), again)
		}
	}
	if err != nil {
		return nil, secret.WithUnusableRenewal(err, unusable)
	}
	return reply, nil
}

func (t *roundTripper) send(c *connections, request *http.Request) (*http.Response, error) {
	transport := c.usual
	// The transport meets the same error, and closes the request's body.
	proxy, _ := t.route.proxyFor(request)
	if proxy != nil && proxy.Scheme == "https" {
		transport = c.toSecureProxy
	}
	ctx, judge := watchHandshake(request.Context())
	reply, err := transport.RoundTrip(request.WithContext(ctx))
	if err == nil {
		return reply, nil
	}
	// net/http ignores a variable that it cannot parse at all, and goes directly.
	if network, ok := errors.AsType[*net.OpError](err); ok && network.Op == "dial" && proxy == nil {
		if broken := brokenProxyVariable(request.URL); broken != nil {
			return nil, fmt.Errorf("%w; no proxy was used: %w", err, broken)
		}
	}
	return nil, judge(err)
}

// rewound returns a copy of the request that can be sent again, or nil.
func rewound(request *http.Request) *http.Request {
	again := *request
	if request.Body == nil || request.Body == http.NoBody {
		return &again
	}
	if request.GetBody == nil {
		return nil
	}
	var err error
	again.Body, err = request.GetBody()
	if err != nil {
		return nil
	}
	return &again
}
