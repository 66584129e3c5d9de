package aos

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/platform/retry"
)

// request is one page to get.
type request struct {
	url *url.URL
	// continued requests follow a nextLink.
	continued bool
	// timeouts is how many time-outs make the caller halve the query; 0 for never.
	timeouts int
	// attempts is Query.Attempts.
	attempts int
}

// shortPause lies between the first two of a page's counted attempts. The
// pauses grow by as much each time.
const shortPause = 100 * time.Millisecond

// getWithRetries tries until the page has had its attempts, or until this
// request, or the tenant as a whole, has kept failing for longer than the
// tenant's retry budget.
func (c *Client) getWithRetries(ctx context.Context, req request, tenantBudget *retry.Budget) (Page, error) {
	ownBudget, pauses := retry.NewBudget(tenantBudget.Limit()), retry.NewBackoff()
	for timeouts, attempts := 0, 0; ; {
		if err := c.pause.sitOut(ctx, tenantBudget); err != nil {
			return Page{}, err
		}
		page, err := c.getWithToken(ctx, req)
		if err == nil {
			tenantBudget.Succeeded()
			return page, nil
		}
		if ctx.Err() != nil {
			return Page{}, context.Cause(ctx)
		}
		failed, ok := errors.AsType[*Error](err)
		if !ok {
			return Page{}, err
		}
		counted := req.attempts > 0 && failed.blame == blamePage
		if failed.Kind != Transient && failed.Kind != TimedOut {
			if counted {
				failed.Kind = PageFailed
			}
			return Page{}, failed
		}

		ownBudget.Failed()
		tenantBudget.Failed()
		left := min(ownBudget.Left(), tenantBudget.Left())
		if failed.Kind == TimedOut && req.timeouts > 0 {
			timeouts++
			if timeouts == req.timeouts || left == 0 || counted && attempts+1 == req.attempts {
				return Page{}, failed
			}
		}
		var wait time.Duration
		if counted {
			attempts++
			if attempts == req.attempts {
				return Page{}, failed.as(PageFailed)
			}
			wait = min(time.Duration(attempts)*shortPause, time.Second)
		} else {
			asked, err := c.pause.outlasts(tenantBudget, left)
			if err != nil {
				return Page{}, err
			}
			if left == 0 {
				return Page{}, failed.as(req.lasting(failed))
			}
			wait = max(min(pauses.NextBackOff(), left), asked)
		}
		c.notices.retrying(c.log, failed, wait)
		if err := retry.Sleep(ctx, wait); err != nil {
			return Page{}, err
		}
	}
}

// lasting returns the kind of a failure that has outlasted the retry budget.
func (r request) lasting(failed *Error) Kind {
	switch {
	case r.attempts <= 0:
		return QueryFailed
	case failed.blame == blameQuota:
		return Throttled
	}
	return TenantFailed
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
		failed, ok := errors.AsType[*Error](err)
		if !ok || failed.Kind != tokenRefused {
			return page, err
		}
		if refused != "" {
			return Page{}, failed.as(TenantFailed)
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
	secrets := []secret.Text{token, earlierToken, c.config.Credential().Secret}
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn: func(string) { connected.Store(false) },
		GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
	})
	reply, body, err := c.exchange(ctx, req.url, token) //nolint:bodyclose // exchange closes it.
	c.turns.observe(err)
	if err != nil {
		return Page{}, c.unanswered(err, connected.Load(), secrets)
	}
	if reply.StatusCode != http.StatusOK {
		return Page{}, c.honourRetryAfter(reply.Header, refusal(reply.StatusCode, body, req.continued, secrets...))
	}
	page, err := readPage(c.config.Identity(), body, secrets...)
	if failed, ok := errors.AsType[*Error](err); ok {
		return Page{}, c.honourRetryAfter(reply.Header, failed)
	}
	page.ServerTime, page.ClockKnown = dateOf(reply.Header)
	return page, nil
}

// unanswered explains a request that got no whole reply. A server that took the
// request may have hung or died over one of its records.
func (c *Client) unanswered(err error, connected bool, secrets []secret.Text) *Error {
	var failed *Error
	switch {
	case errors.Is(err, errPageTooLarge):
		failed = failure(QueryFailed, "%w", err)
	case errors.Is(err, context.DeadlineExceeded):
		failed = failure(TimedOut, "the API did not answer within the timeout of %s", c.config.Timeout)
	default:
		failed = connectionFailure("the API", err, secrets...)
	}
	if connected && failed.Kind != TenantFailed {
		failed.blame = blamePage
	}
	return failed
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
