package poller

import (
	"cmp"
	"context"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/platform/progress"
	"auditshipper/internal/platform/retry"
	"auditshipper/internal/poller/fetch"
)

// progressInterval is how often a long operation logs how far it has got.
const progressInterval = 15 * time.Second

// operation is one poll, sweep or backfill. It has its reader read ranges, and keeps the
// progress in the tenant's state.
//
// Records are stored as they come. Changes to the state are queued, and committed only
// after the records that they speak of are on disk.
type operation struct {
	// These five are the Poller's.
	tenant  *Tenant
	filters []coverage.Filter
	store   *checkpoint.Store
	clock   *clock
	log     *zap.Logger

	reader *fetch.Reader
	intake checkpoint.Intake
	// readOnly operations ship nothing, and keep their state in memory.
	readOnly bool
	// saveRequests is the hint of that name, as of the last pass.
	saveRequests bool

	// state is as of the last commit, and changes are what the next one adds.
	state   checkpoint.Tenant
	changes []func(*checkpoint.Tenant)
	// hasLargeAnswer is whether changes add to the state's Largest.
	hasLargeAnswer bool

	// gaps are those that this operation has met.
	gaps     coverage.Gaps
	rewrites rewrites
	// shift is the furthest that any answer's times looked shifted.
	shift time.Duration

	onProgress     progress.Func
	progressLogged time.Time
}

func (p *Poller) newOperation(options Options) (*operation, error) {
	o := &operation{
		tenant: &p.Tenant, filters: p.filters, store: p.store, clock: p.clock, log: p.log,
		intake:     checkpoint.Intake{TenantID: p.Tenant.API.TenantID, TenantName: p.Tenant.Name, Sinks: p.Tenant.Sinks},
		onProgress: options.OnProgress, progressLogged: time.Now(),
	}
	budget := retry.NewBudget(options.RetryFor)
	budget.WaitsForRetryAfter = options.WaitsForRetryAfter
	o.reader = &fetch.Reader{
		Source:      p.source,
		Destination: fetch.Destination{Ready: p.gate.Wait, Add: o.ship},
		Pool:        p.pool,
		Concurrency: p.Tenant.API.Concurrency,
		RetryBudget: budget,
		Now:         func() time.Time { return p.clock.now().api },
		OnPage:      p.clock.notePage,
		OnProgress:  o.reportProgress,
	}
	var err error
	o.state, err = p.store.Tenant(p.Tenant.API.TenantID)
	return o, err
}

// begin starts an operation and fits the state to the config, unless that would collect another customer's records.
func (p *Poller) begin(ctx context.Context, options Options) (*operation, error) {
	o, err := p.newOperation(options)
	if err == nil {
		err = o.requireSameTenant(ctx)
	}
	if err == nil {
		o.state, err = o.stateInScope(o.clock.now())
	}
	return o, err
}

func (o *operation) ship(r Range, records []audit.Record) *checkpoint.Added {
	intake := o.intake
	intake.Range = r
	return o.store.Add(intake, records)
}

func (o *operation) counts() Counts {
	read := o.reader.Counts()
	return Counts{Fetched: read.Fetched, New: read.New, Late: read.Late, Resent: read.Resent, Changed: o.rewrites.records}
}

func (o *operation) reportProgress(fraction float64) {
	counts := o.counts()
	o.onProgress.Report(fraction, counts.Fetched)
	if time.Since(o.progressLogged) >= progressInterval && fraction < 1 {
		o.progressLogged = time.Now()
		o.log.Info("still collecting", zap.Int("percent", int(100*fraction)), zap.Int("fetched", counts.Fetched), zap.Int("new", counts.New))
	}
}

// change queues a change for the next commit.
func (o *operation) change(change func(*checkpoint.Tenant)) { o.changes = append(o.changes, change) }

func (o *operation) commit() error {
	if len(o.changes) == 0 {
		return nil
	}
	state, err := o.state, error(nil)
	if o.readOnly {
		o.applyChanges(&state)
	} else {
		state, err = o.store.UpdateTenant(o.tenant.API.TenantID, o.applyChanges)
	}
	if err == nil {
		o.state, o.changes, o.hasLargeAnswer = state, nil, false
	}
	return err
}

func (o *operation) applyChanges(t *checkpoint.Tenant) {
	// A backfill may outlast a reload. What it read under the old filters says nothing of the new ones.
	if sameQueries(t.Scope, o.tenant.scope()) {
		for _, change := range o.changes {
			change(t)
		}
	}
}

// end commits. It returns the operation's failure, or else that of the commit.
func (o *operation) end(failure error) (Counts, error) {
	o.change(func(t *checkpoint.Tenant) {
		if failure == nil && t.Poll == nil && len(t.Owed) == 0 && t.Sweep == nil && len(t.Backfills) == 0 {
			t.Cuts, t.Caps = nil, t.Caps[max(len(t.Caps)-maxCaps, 0):]
		}
	})
	o.warnOfRewrites()
	o.warnOfShift()
	err := o.commit()
	return o.counts(), cmp.Or(failure, err)
}

// warnOfShift warns once in a tenant's life.
func (o *operation) warnOfShift() {
	if o.shift <= 0 || o.state.Shifted {
		return
	}
	const zoneStep = 30 * time.Minute
	shift := max(o.shift-2*coverage.Margin, time.Second) // A query's margins explain that much.
	o.log.Warn("the times of some records look shifted, as if actionTime were a local time with no zone. Nothing is lost, "+
		"but events may have wrong times, and a seal counts such records as not_in_files; please report what `auditshipper probe` prints",
		zap.Float64("by_at_least_hours", (shift+zoneStep-1).Truncate(zoneStep).Hours()))
	o.change(func(t *checkpoint.Tenant) { t.Shifted = true })
}
