// Package httpsink is what the sinks that speak HTTP share: TLS, proxies,
// time-outs, and the meaning of a reply's status.
package httpsink

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/platform/transport"
)

// maxReplyBytes keeps a wrong server from filling memory.
const maxReplyBytes = 64 << 20

// Settings are the keys that every HTTP sink takes.
type Settings struct {
	Route   transport.Route
	Timeout time.Duration
}

// ReadSettings reads tls, proxy_url and timeout.
func ReadSettings(block *setting.Block) Settings {
	return Settings{transport.ReadRoute(block), setting.Parsed(block, "timeout", "60s", timespec.ParsePositiveDuration)}
}

// Client makes requests that end in time, follow no redirect, and fail with
// messages that hold none of its secrets.
type Client struct {
	// HTTP is for libraries that make their own requests. Call them in Exchange.
	HTTP    *http.Client
	timeout time.Duration
	secrets []secret.Text
}

// NewClient makes no request.
func (s Settings) NewClient(secrets ...secret.Text) *Client {
	return &Client{HTTP: s.Route.NewClient(), timeout: s.Timeout, secrets: secrets}
}

// With returns a client with the same connections that hides one more secret.
func (c *Client) With(more secret.Text) *Client {
	return &Client{HTTP: c.HTTP, timeout: c.timeout, secrets: append(slices.Clip(c.secrets), more)}
}

// Close drops the idle connections.
func (c *Client) Close() error {
	c.HTTP.CloseIdleConnections()
	return nil
}

// Quote makes a server's words fit for an error or a dead letter's reason.
func (c *Client) Quote(text string) string { return secret.Quotable(text, c.secrets...) }

// Describe returns a text for a request's failure, with its fix where one is known.
func (c *Client) Describe(err error) string { return transport.DescribeHTTP(err, c.secrets...) }

// Do sends one request. Its error means that no whole reply came.
func (c *Client) Do(ctx context.Context, method, url string, header http.Header, body []byte) (Reply, error) {
	return c.Exchange(ctx, func(ctx context.Context) (*http.Response, error) {
		request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
		if err != nil {
			return nil, err
		}
		request.Header.Set("User-Agent", "auditshipper")
		for name, values := range header {
			request.Header[http.CanonicalHeaderKey(name)] = values
		}
		return c.HTTP.Do(request)
	})
}

// Exchange is Do for a request that send makes. After an early reply or an
// error, net/http may still be reading the request's body: do not reuse it then.
func (c *Client) Exchange(ctx context.Context, send func(context.Context) (*http.Response, error)) (Reply, error) {
	limited, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	response, err := send(limited)
	if err != nil {
		return Reply{}, c.explain(ctx, err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes))
	reply := Reply{Status: response.StatusCode, Header: response.Header, Body: body, client: c}
	// A refusal says what matters in its status, even if its explanation breaks off.
	if err != nil && reply.OK() {
		return Reply{}, c.explain(ctx, err)
	}
	return reply, nil
}

func (c *Client) explain(ctx context.Context, err error) error {
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("no answer within the timeout of %s; check the URL and any firewall, or raise timeout", c.timeout)
	}
	return fmt.Errorf("no answer: %s", c.Describe(err))
}
