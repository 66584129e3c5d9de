package poller

import (
	"context"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

// mostCuts bounds what a tenant's state keeps of them.
const mostCuts = 1024

// operation is a collection that ships its records and keeps its progress.
type operation struct {
	*collection
	// state is as of the last commit, and changes are what the next one adds.
	state   checkpoint.Tenant
	changes []func(*checkpoint.Tenant)
	intake  checkpoint.Intake
	// gaps are those that this operation has met.
	gaps coverage.Gaps
	// onRead and onDone belong to the part of the operation that is under way. onRead
	// hears of a whole answer, and onDone of a range that needs no more of this part.
	onRead func(*outcome)
	onDone func(Range, coverage.Filter)
}

func (p *Poller) begin(manner Manner) (*operation, error) {
	o := &operation{intake: checkpoint.Intake{TenantID: p.API.TenantID, TenantName: p.Name, Sinks: p.Sinks}}
	o.collection = p.collection(destination{ready: p.gate.Wait, add: o.ship, answered: o.noteShown}, manner)
	o.onOutcome, o.onGap, o.onAdvance = o.noteOutcome, o.noteGap, o.commit
	var err error
	o.state, err = p.stateInScope(p.moment())
	return o, err
}

func (o *operation) ship(r Range, records []audit.Record) *checkpoint.Added {
	intake := o.intake
	intake.Range, intake.ListEntered = r, o.known.Overlaps(r)
	return o.store.Add(intake, records)
}

func (o *operation) noteShown(r Range, seen *answer) error {
	return o.store.StillShown(o.API.TenantID, r, seen.shows)
}

// read runs one part of the operation.
func (o *operation) read(ctx context.Context, windows []window, onRead func(*outcome), onDone func(Range, coverage.Filter)) error {
	o.onRead, o.onDone = onRead, onDone
	o.known, o.wider = o.state.Read.All.With(o.state.Earlier...), o.state.Wider
	o.avoid, o.scarce = slices.Concat(o.state.Gaps, o.state.GivenUp).Ranges(), len(o.state.Cuts) > 0
	err := o.run(ctx, windows)
	if cuts := o.cuts; len(cuts) > 0 {
		o.cuts = nil
		o.change(func(t *checkpoint.Tenant) {
			all := slices.Concat(t.Cuts, cuts)
			all = all[max(len(all)-mostCuts, 0):]
			slices.SortFunc(all, time.Time.Compare)
			t.Cuts = slices.CompactFunc(all, time.Time.Equal)
		})
	}
	return err
}

// unread returns the windows for what is wanted under each filter, less its gaps.
func (o *operation) unread(wanted func(coverage.Filter) coverage.Set) []window {
	return windowsOf(o.filters, o.state.Cuts, func(filter coverage.Filter) coverage.Set {
		return wanted(filter).Without(slices.Concat(o.state.Gaps.Of(filter), o.state.GivenUp.Of(filter))...)
	})
}

func (o *operation) change(change func(*checkpoint.Tenant)) { o.changes = append(o.changes, change) }

func (o *operation) commit() error {
	if len(o.changes) == 0 {
		return nil
	}
	state, err := o.store.UpdateTenant(o.API.TenantID, o.applyChanges)
	if err == nil {
		o.state, o.changes = state, nil
	}
	return err
}

func (o *operation) applyChanges(t *checkpoint.Tenant) {
	// A backfill may outlast a reload, and must not vouch for other filters.
	if asksAlike(t.Scope, o.scope()) {
		for _, change := range o.changes {
			change(t)
		}
	}
}

func (o *operation) noteOutcome(out *outcome) {
	if stirred := out.stirred; len(stirred) > 0 {
		o.change(func(t *checkpoint.Tenant) { t.Unsettle(stirred...) })
	}
	if out.instead == nil {
		o.onRead(out)
	}
}

// noteRead closes whatever gaps lie in the ranges.
func (o *operation) noteRead(read coverage.Set, filter coverage.Filter) {
	o.change(func(t *checkpoint.Tenant) {
		t.Unsettle(t.GivenUp.Of(filter).Within(read...)...)
		for _, r := range read {
			t.Read.Add(r, filter, o.filters)
			t.Gaps, t.GivenUp, t.Owed = t.Gaps.Without(r, filter), t.GivenUp.Without(r, filter), t.Owed.Without(r, filter)
		}
	})
}

func (o *operation) noteGap(gap coverage.Gap) {
	o.onDone(gap.Range, gap.Filter)
	// No answer could close a gap in the API's future, which is open anyway.
	if gap.To = earliest(gap.To, o.moment().api); gap.Empty() {
		return
	}
	o.gaps = o.gaps.With(gap)
	o.change(func(t *checkpoint.Tenant) {
		for _, r := range coverage.SetOf(gap.Range).Without(t.GivenUp.Of(gap.Filter)...) {
			t.Gaps = t.Gaps.With(coverage.Gap{Range: r, Filter: gap.Filter, Reason: gap.Reason})
			t.Unsettle(r)
		}
	})
}

// retry tries the gaps, beginning with another each time in case requests run out.
func (o *operation) retry(ctx context.Context, gaps coverage.Gaps) error {
	if len(gaps) == 0 {
		return nil
	}
	first := int(uint64(o.now().Unix()) % uint64(len(gaps)))
	return o.read(ctx, retryWindows(slices.Concat(gaps[first:], gaps[:first]), o.state.Cuts),
		func(out *outcome) { o.noteRead(out.read(), out.window.filter) }, func(Range, coverage.Filter) {})
}

// end commits, and returns the error that says most.
func (o *operation) end(failure error) (Counts, error) {
	o.change(func(t *checkpoint.Tenant) {
		if failure == nil && t.Poll == nil && len(t.Owed) == 0 && t.Sweep == nil && len(t.Backfills) == 0 {
			t.Cuts = nil
		}
	})
	if o.counts.Changed > 0 {
		o.log.Warn("known records have changed in the API, as when the vendor adds a member. Each is a new event, "+
			"but a sweep does not ship those older than sweep.range; `auditshipper backfill` does",
			zap.Int("changed", o.counts.Changed), zap.Int("not_shipped", o.notShipped))
	}
	if err := o.commit(); failure == nil {
		failure = err
	}
	return o.counts, failure
}

const giveUpCommand = "auditshipper accept --tenant"

// GapError says that all was collected but for some gaps.
type GapError struct {
	Tenant string
	Gaps   coverage.Gaps
}

func (e *GapError) Error() string {
	which := "there is a gap"
	if len(e.Gaps) > 1 {
		which = fmt.Sprintf("there are %d gaps, the first", len(e.Gaps))
	}
	return fmt.Sprintf("%s from %s: %s. The rest is collected, and gaps are tried again; to give them up, run `%s %s`",
		which, e.Gaps[0].Range, e.Gaps[0].Reason, giveUpCommand, e.Tenant)
}

func (p *Poller) gapError(gaps coverage.Gaps) error {
	if len(gaps) == 0 {
		return nil
	}
	return &GapError{p.Name, gaps}
}
