// Package poller plans a tenant's polls, sweeps and backfills, so that no record is
// skipped or counted twice. Package fetch reads the ranges that it picks.
//
// Suppose that the last poll reached 12:00, and the lookback is an hour. The poll at
// 12:05 reads from 11:00, ships what is new, and moves the mark to 12:05. A record of
// 09:00 that the API shows only now is too late for it. The next sweep finds that one,
// since it reads every unsettled day again. A backfill reads a range that the user names.
//
// A range counts as read only after one whole answer. What fails, or gets answers
// that contradict each other, becomes a gap, which holds back nothing else.
// A day settles when two readings agree on its count, and is counted again later.
package poller

import (
	"sync/atomic"
	"time"

	"github.com/robfig/cron/v3"
	"go.uber.org/zap"

	"auditshipper/internal/aos"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/coverage"
	"auditshipper/internal/platform/progress"
	"auditshipper/internal/poller/fetch"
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

// Poller collects one tenant. Polls must not overlap each other, nor sweeps each
// other, but anything else may run side by side.
type Poller struct {
	Tenant  Tenant
	filters []coverage.Filter
	source  fetch.Source
	pool    *aos.Pool
	store   *checkpoint.Store
	gate    *Gate
	log     *zap.Logger
	clock   *clock

	// gapPolls counts the daemon's polls since there was no gap.
	gapPolls int
	// failure is the last poll's error, which a full disk keeps out of the state.
	failure atomic.Pointer[error]
}

// New makes no request and writes nothing.
func New(tenant Tenant, pool *aos.Pool, store *checkpoint.Store, gate *Gate, log *zap.Logger) *Poller {
	log = log.With(zap.String("tenant", tenant.Name))
	client := pool.NewClient(tenant.API, log)
	return &Poller{
		Tenant: tenant, filters: tenant.scope().Filters(), source: client, pool: pool, store: store, gate: gate, log: log,
		clock: &clock{local: time.Now, skew: client.ClockSkew, log: log},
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

// Options holds the options of a poll, sweep or backfill.
type Options struct {
	// RetryFor is how long the API may keep failing.
	RetryFor time.Duration
	// WaitsForRetryAfter waits for any Retry-After, however far past RetryFor.
	WaitsForRetryAfter bool
	// OnProgress, if set, is told what fraction of the ranges at hand is done, and
	// how many records were fetched.
	OnProgress progress.Func
}
