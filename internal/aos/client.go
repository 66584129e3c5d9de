// Package aos speaks to the audit API of AvePoint Online Services: regions,
// tokens, pages and retries.
//
// A token goes only to the configured origin, and no error holds a secret.
package aos

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/oauth2"
	"golang.org/x/sync/semaphore"

	"auditshipper/internal/audit"
	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/transport"
)

// Config is what it takes to reach one tenant.
type Config struct {
	// TenantID goes into each record's fingerprint, and IgnoredMembers stay out of it.
	TenantID       string
	IgnoredMembers []string
	Endpoints      Endpoints
	ClientID       string
	// ClientSecret is used where Certificate is nil.
	ClientSecret secret.Text
	Certificate  *Certificate
	// Renewal, if set, supersedes those two, and follows their files.
	Renewal *setting.Renewable[Credential]
	Route   transport.Route
	// Timeout is for each request, with its body.
	Timeout time.Duration
	// Concurrency is how many requests may run at once.
	Concurrency int
	// OnReply, if set, is told the status of each request to the API or the token
	// service, or 0 where none came.
	OnReply func(status int)
}

// Identity is how the tenant's records are fingerprinted.
func (c Config) Identity() audit.Identity {
	return audit.Identity{TenantID: c.TenantID, Ignored: c.IgnoredMembers}
}

// Pool is what the clients of one process share: connections, and a cap on
// requests. Requests wait their turn in order, and no tenant queues more than
// its own concurrency, so the cap is shared fairly.
type Pool struct {
	slots, doubtful *semaphore.Weighted
	// spare is the slots less the collections under way, and may be negative.
	spare atomic.Int64

	mu   sync.Mutex
	http map[transport.RouteKey]*http.Client
}

// NewPool returns a pool that runs at most maxRequests at once.
func NewPool(maxRequests int) *Pool {
	p := &Pool{
		slots:    semaphore.NewWeighted(int64(maxRequests)),
		doubtful: semaphore.NewWeighted(int64(maxRequests+3) / 4),
		http:     map[transport.RouteKey]*http.Client{},
	}
	p.spare.Store(int64(maxRequests))
	return p
}

// Enter counts a collection in, until it calls leave.
func (p *Pool) Enter() (leave func()) {
	p.spare.Add(-1)
	return func() { p.spare.Add(1) }
}

// Crowded reports whether there are more collections than slots. One query each
// then keeps every slot busy, and more would only take memory.
func (p *Pool) Crowded() bool { return p.spare.Load() < 0 }

// Close drops the idle connections.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, client := range p.http {
		client.CloseIdleConnections()
	}
}

// Client reads one tenant's records. It is safe for concurrent use.
type Client struct {
	config Config
	log    *zap.Logger
	http   *http.Client
	turns  *turns

	tokenLock *semaphore.Weighted
	token     *oauth2.Token

	// clockSkew is the local clock less the server's, at the last reply.
	clockSkew atomic.Int64
	clock     serverClock
	pause     pause
	notices   notices
}

// NewClient makes no request.
func (p *Pool) NewClient(config Config, log *zap.Logger) *Client {
	p.mu.Lock()
	defer p.mu.Unlock()
	route := config.Route.Key()
	if p.http[route] == nil {
		p.http[route] = config.Route.NewClient()
	}
	client := &Client{
		config:    config,
		log:       log,
		turns:     newTurns(p, config.Concurrency),
		tokenLock: semaphore.NewWeighted(1),
	}
	observed := *p.http[route]
	observed.Transport = observer{client, observed.Transport}
	client.http = &observed
	return client
}

// beginRequest waits for a turn, and only then starts the request's time.
func (c *Client) beginRequest(ctx context.Context) (context.Context, func(), error) {
	release, err := c.turns.take(ctx)
	if err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, c.config.Timeout)
	return ctx, func() {
		cancel()
		release()
	}, nil
}
