// Package poller decides which ranges of a tenant's records to collect, and
// collects them so that none is skipped or counted twice.
//
// A range counts as read only after one whole answer. What fails, or gets answers
// that contradict each other, becomes a gap, which holds back nothing else.
// A day settles when two readings agree on its count, and is counted again later.
package poller

import (
	"context"
	"iter"
	"sync/atomic"
	"time"

	"github.com/robfig/cron/v3"
	"go.uber.org/zap"

	"auditshipper/internal/aos"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/coverage"
	"auditshipper/internal/platform/retry"
)

// Range is the time from From up to, but without, To.
type Range = coverage.Range

// Tenant is one tenant as configured.
type Tenant struct {
	Name string
	// HasID is whether the config gives the id, which is otherwise the name.
	HasID         bool
	API           aos.Config
	Start         timespec.Moment
	Lookback      timespec.Span
	SweepSchedule cron.Schedule
	SweepRange    timespec.Span
	// SweepRecount is how far back settled days are counted again. Zero means not at all.
	SweepRecount timespec.Span
	// Products and GeoLocations are sorted; empty means all.
	Products, GeoLocations []string
	// Sinks names those that take this tenant's events.
	Sinks []string
}

// source is the API, as an *aos.Client offers it.
type source interface {
	Pages(context.Context, aos.Query, *retry.Patience) iter.Seq2[aos.Page, error]
	ClockSkew() time.Duration
}

// Poller collects one tenant. Polls must not overlap each other, nor sweeps each
// other, but anything else may run side by side.
type Poller struct {
	Tenant
	filters []coverage.Filter
	source  source
	pool    *aos.Pool
	store   *checkpoint.Store
	gate    *Gate
	log     *zap.Logger
	now     func() time.Time

	// heard is the API's clock on its latest page in Unix seconds, or 0 if that had none.
	heard atomic.Int64
	// warnedOfClock stays set while the two clocks differ.
	warnedOfClock atomic.Bool
	// gapPolls counts the daemon's polls since there was no gap.
	gapPolls int
	// failure is the last poll's error, which a full disk keeps out of the state.
	failure atomic.Pointer[error]
}

// New makes no request and writes nothing.
func New(tenant Tenant, pool *aos.Pool, store *checkpoint.Store, gate *Gate, log *zap.Logger) *Poller {
	log = log.With(zap.String("tenant", tenant.Name))
	return &Poller{
		Tenant: tenant, filters: tenant.scope().Filters(), source: pool.NewClient(tenant.API, log),
		pool: pool, store: store, gate: gate, log: log, now: time.Now,
	}
}

// LastFailure returns why this poller's last poll failed, or nil.
func (p *Poller) LastFailure() error {
	if failure := p.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

// Counts say what an operation found. They hold even if it failed part of the way.
type Counts struct {
	// Fetched includes what overlapping queries returned more than once.
	Fetched int `json:"fetched"`
	New     int `json:"new"`
	// Late records are new ones from a time that had been polled.
	Late int `json:"late"`
	// Changed records are new ones that have taken the place of known ones.
	Changed int `json:"changed"`
	Resent  int `json:"resent,omitempty"`
}

// Add adds other to c.
func (c *Counts) Add(other Counts) {
	c.Fetched += other.Fetched
	c.New += other.New
	c.Late += other.Late
	c.Changed += other.Changed
	c.Resent += other.Resent
}

// Manner says how an operation goes about its work.
type Manner struct {
	// RetryFor is how long the API may keep failing.
	RetryFor time.Duration
	// SitsOut waits for any Retry-After, however far past RetryFor.
	SitsOut bool
	// OnProgress, if set, hears what fraction of the ranges at hand is done.
	OnProgress func(fraction float64, sofar Counts)
}
