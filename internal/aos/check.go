package aos

import (
	"context"
	"net/http"
	"time"

	"auditshipper/internal/platform/retry"
	"auditshipper/internal/platform/transport"
)

// Check gets a token and one small page, with no second try.
func (c *Client) Check(ctx context.Context) error {
	now := time.Now()
	for _, err := range c.Pages(ctx, Query{From: now.Add(-time.Minute), To: now}, retry.NewBudget(0)) {
		return err
	}
	return nil
}

// ClockSkew is how far the local clock was ahead of the server's at the last reply.
func (c *Client) ClockSkew() time.Duration { return time.Duration(c.clockSkew.Load()) }

// observer sees every reply to a client, the token service's too.
type observer struct {
	client *Client
	next   http.RoundTripper
}

func (o observer) RoundTrip(request *http.Request) (*http.Response, error) {
	reply, err := o.next.RoundTrip(request)
	status := 0
	if err == nil {
		status = reply.StatusCode
		o.client.clock.observe(reply.Header)
		o.client.clockSkew.Store(int64(time.Since(transport.ServerTime(reply.Header))))
	}
	if onReply := o.client.config.OnReply; onReply != nil {
		onReply(status)
	}
	return reply, err
}
