package aos

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"sync"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/retry"
	"auditshipper/internal/secret"
	"auditshipper/internal/transport"
)

// request is one page to get.
type request struct {
	url *url.URL
	// continued requests follow a nextLink.
	continued bool
	// timeouts is how many time-outs make the caller halve the query; 0 for never.
	timeouts int
}

// getWithRetries tries until this request, or the tenant as a whole, has
// kept failing for longer than the tenant's patience.
func (c *Client) getWithRetries(ctx context.Context, req request, tenant *retry.Patience) (Page, error) {
	own, pauses := retry.NewPatience(tenant.Limit()), retry.NewBackoff()
	for timeouts := 0; ; {
		if err := c.sitOutPause(ctx, tenant); err != nil {
			return Page{}, err
		}
		page, err := c.getWithToken(ctx, req)
		if err == nil {
			tenant.Succeeded()
			return page, nil
		}
		if ctx.Err() != nil {
			return Page{}, context.Cause(ctx)
		}
		kind := KindOf(err)
		if kind != Transient && kind != TimedOut {
			return Page{}, err
		}
		own.Failed()
		tenant.Failed()
		left := min(own.Left(), tenant.Left())
		if kind == TimedOut {
			if timeouts++; timeouts == req.timeouts || req.timeouts > 0 && left == 0 {
				return Page{}, err
			}
		}
		if left == 0 {
			return Page{}, withKind(err, QueryFailed)
		}
		c.log.Debug("retrying a request", zap.Error(err))
		if err := retry.Sleep(ctx, min(pauses.NextBackOff(), left)); err != nil {
			return Page{}, err
		}
	}
}

// getWithToken gives a 401 one fresh token.
func (c *Client) getWithToken(ctx context.Context, req request) (Page, error) {
	var refused secret.Text
	for {
		token, err := c.accessToken(ctx, refused)
		if err != nil {
			return Page{}, err
		}
		page, err := c.get(ctx, req, token, refused)
		if err == nil || KindOf(err) != tokenRefused {
			return page, err
		}
		if refused != "" {
			return Page{}, withKind(err, TenantFailed)
		}
		refused = token
	}
}

func (c *Client) get(ctx context.Context, req request, token, earlierToken secret.Text) (Page, error) {
	ctx, done, err := c.beginRequest(ctx)
	if err != nil {
		return Page{}, err
	}
	page, err := c.getInTurn(ctx, req, token, earlierToken)
	if err != nil {
		done()
		return Page{}, err
	}
	page.release = sync.OnceFunc(done)
	return page, nil
}

func (c *Client) getInTurn(ctx context.Context, req request, token, earlierToken secret.Text) (Page, error) {
	secrets := []secret.Text{token, earlierToken, c.config.ClientSecret}
	reply, body, err := c.exchange(ctx, req.url, token) //nolint:bodyclose // exchange closes it.
	c.turns.observe(err)
	switch {
	case errors.Is(err, errPageTooLarge):
		return Page{}, failure(QueryFailed, "%w", err)
	case errors.Is(err, context.DeadlineExceeded):
		return Page{}, failure(TimedOut, "the API did not answer within the timeout of %s", c.config.Timeout)
	case err != nil:
		return Page{}, connectionFailure("the API", err, secrets...)
	case reply.StatusCode != http.StatusOK:
		c.honourRetryAfter(reply.Header)
		return Page{}, refusal(reply.StatusCode, body, req.continued, secrets...)
	}
	page, err := parsePage(c.config.TenantID, body)
	page.ServerTime = transport.ServerTime(reply.Header)
	return page, err
}

func (c *Client) exchange(ctx context.Context, target *url.URL, token secret.Text) (*http.Response, []byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	if err != nil {
		return nil, nil, err
	}
	req.Header.Set("Authorization", "Bearer "+string(token))
	req.Header.Set("Accept", "application/json")
	req.Header.Set("User-Agent", "auditshipper")
	reply, err := c.http.Do(req)
	if err != nil {
		return nil, nil, err
	}
	defer reply.Body.Close()
	body, err := readBody(reply, MaxPageSize)
	return reply, body, err
}

func (c *Client) honourRetryAfter(header http.Header) {
	until := time.Now().Add(transport.RetryAfter(header))
	c.pauseLock.Lock()
	defer c.pauseLock.Unlock()
	if until.After(c.pausedUntil) {
		c.pausedUntil = until
	}
}

// sitOutPause waits for as long as the server has asked the tenant to, unless
// that would outlast the patience that is left.
func (c *Client) sitOutPause(ctx context.Context, patience *retry.Patience) error {
	for {
		c.pauseLock.Lock()
		until := c.pausedUntil
		c.pauseLock.Unlock()
		pause := time.Until(until)
		if pause <= 0 {
			return nil
		}
		if pause > patience.Left() {
			return failure(TenantFailed, "the server limits this tenant's requests and asks for a pause until %s; try again then, or raise --retry-for",
				until.UTC().Format(time.RFC3339))
		}
		if err := retry.Sleep(ctx, pause); err != nil {
			return err
		}
	}
}
