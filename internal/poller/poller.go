// Package poller decides which ranges of a tenant's records to collect, and
// collects them so that none is skipped or counted twice.
//
// A window that fails never counts as empty: the mark moves only over windows
// that are complete with none missing before them.
package poller

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/robfig/cron/v3"
	"go.uber.org/zap"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/retry"
	"auditshipper/internal/timespec"
)

// Tenant is one tenant as configured.
type Tenant struct {
	Name          string
	API           aos.Config
	Start         timespec.Moment
	Lookback      timespec.Span
	SweepSchedule cron.Schedule
	SweepRange    timespec.Span
	// Products and GeoLocations are sorted; empty means all.
	Products, GeoLocations []string
	// Sinks names those that take this tenant's events.
	Sinks []string
}

// Poller collects one tenant. Polls must not overlap each other, but anything
// else may run beside them.
type Poller struct {
	Tenant
	client *aos.Client
	pool   *aos.Pool
	store  *checkpoint.Store
	gate   *Gate
	log    *zap.Logger
	// failure is the last poll's error, which a full disk keeps out of the state.
	failure atomic.Pointer[error]
}

// LastFailure returns why this poller's last poll failed, or nil.
func (p *Poller) LastFailure() error {
	if failure := p.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

// New makes no request and writes nothing.
func New(tenant Tenant, pool *aos.Pool, store *checkpoint.Store, gate *Gate, log *zap.Logger) *Poller {
	log = log.With(zap.String("tenant", tenant.Name))
	return &Poller{Tenant: tenant, client: pool.NewClient(tenant.API, log), pool: pool, store: store, gate: gate, log: log}
}

// Counts say what an operation found. They hold even if it failed part of the way.
type Counts struct {
	// Fetched includes what overlapping queries returned more than once.
	Fetched int `json:"fetched"`
	New     int `json:"new"`
	// Late records are new ones from before the mark.
	Late   int `json:"late"`
	Resent int `json:"resent,omitempty"`
}

// Add adds other to c.
func (c *Counts) Add(other Counts) {
	c.Fetched += other.Fetched
	c.New += other.New
	c.Late += other.Late
	c.Resent += other.Resent
}

// Poll collects from the mark, less the lookback, to now. It then sweeps for
// late records if that is due or forced. A poll that finds nothing costs one
// request for each filter, and one commit.
func (p *Poller) Poll(ctx context.Context, forceSweep bool, retryFor time.Duration) (Counts, error) {
	counts, err := p.pollAndSweep(ctx, forceSweep, retryFor)
	if ctx.Err() == nil {
		p.failure.Store(&err)
	}
	return counts, err
}

func (p *Poller) pollAndSweep(ctx context.Context, forceSweep bool, retryFor time.Duration) (Counts, error) {
	now := time.Now().UTC().Truncate(time.Second)
	state, err := p.stateInScope(now)
	if err != nil {
		return Counts{}, err
	}
	sweep := !state.Mark.IsZero() && (forceSweep || !p.SweepSchedule.Next(state.SweptAt).After(now))
	intake, patience := p.intake(state.Mark), retry.NewPatience(retryFor)

	polled := Range{state.Scope.Start, now}
	if !state.Mark.IsZero() {
		polled.From = latest(polled.From, p.Lookback.Before(earliest(state.Mark, now)))
	}
	moveMark := func(t *checkpoint.Tenant, reached progress) {
		if reached.completeTo.IsZero() || !reached.completeTo.After(t.Mark) {
			return
		}
		if t.Mark.IsZero() {
			// The first poll counts as a sweep.
			t.SweptTo, t.SweptAt = earliest(now, reached.serverTime), now
		}
		t.Mark = reached.completeTo
	}
	poll := p.collection(p.adder(intake), patience)
	poll.onAdvance = func(reached progress) error {
		_, err := p.store.UpdateTenant(p.API.TenantID, func(t *checkpoint.Tenant) { moveMark(t, reached) })
		return err
	}
	reached, failure := poll.run(ctx, polled)
	counts := reached.Counts

	var swept progress
	if sweep = sweep && failure == nil; sweep {
		from := latest(state.Scope.Start, p.SweepRange.Before(earliest(state.SweptTo, now)))
		swept, failure = p.collection(p.adder(intake), patience).run(ctx, Range{from, now})
		counts.Add(swept.Counts)
	}

	_, err = p.store.UpdateTenant(p.API.TenantID, func(t *checkpoint.Tenant) {
		moveMark(t, reached)
		switch {
		case failure == nil:
			t.LastSuccess, t.LastError = now, ""
			if sweep {
				t.SweptTo, t.SweptAt = earliest(now, swept.serverTime), now
			}
		case ctx.Err() == nil:
			t.LastError = failure.Error()
		}
	})
	if failure != nil {
		return counts, failure
	}
	return counts, err
}

// Backfill says how to collect a range that the user names.
type Backfill struct {
	Range
	// Resend names a sink that also gets what was shipped before, or is empty.
	Resend   string
	RetryFor time.Duration
	// OnProgress hears what fraction of the range is done. It may be nil.
	OnProgress func(fraction float64, sofar Counts)
}

// Backfill collects a range and never moves the mark.
func (p *Poller) Backfill(ctx context.Context, job Backfill) (counts Counts, err error) {
	intake := p.intake(time.Time{})
	if job.Resend != "" {
		tally := p.store.NewTally()
		defer func() { err = errors.Join(err, p.store.DropTally(tally)) }()
		intake.Resend = &checkpoint.Resend{Sink: job.Resend, Tally: tally, Wants: func(t time.Time) bool { return !job.InMargin(t) }}
	}
	c := p.collection(p.adder(intake), retry.NewPatience(job.RetryFor))
	c.onProgress = job.OnProgress
	reached, err := c.run(ctx, job.Range)
	return reached.Counts, err
}

// Survey counts a range's records in the tally, and ships nothing.
func (p *Poller) Survey(ctx context.Context, r Range, tally checkpoint.Tally, retryFor time.Duration, onProgress func(float64, Counts)) error {
	c := p.collection(destination{
		ready: context.Cause,
		add:   func(records []audit.Record) *checkpoint.Added { return p.store.Count(tally, records) },
	}, retry.NewPatience(retryFor))
	c.onProgress = onProgress
	_, err := c.run(ctx, r)
	return err
}

func (p *Poller) intake(lateBefore time.Time) checkpoint.Intake {
	return checkpoint.Intake{TenantID: p.API.TenantID, TenantName: p.Name, Sinks: p.Sinks, LateBefore: lateBefore}
}
