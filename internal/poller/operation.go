package poller

import (
	"cmp"
	"context"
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
	// hasLargeAnswer is whether changes add to the state's Largest.
	hasLargeAnswer bool
	rewrites       rewrites
	// shift is the furthest that any answer's times looked shifted.
	shift time.Duration
	// readOnly operations ship nothing, and keep their state in memory.
	readOnly bool
}

// pass says how one part of an operation reads.
type pass struct {
	// onRead hears of each whole answer, and onGap of each range that needs no more of this pass.
	onRead func(*outcome) error
	onGap  func(Range, coverage.Filter)
	// onRefused is set where the pass reads again what has been read. Such a pass leaves
	// settled days alone, takes a 400 for no gap, and raises no day's count.
	onRefused func(coverage.Gap)
	// unchecked answers are not checked for a cap.
	unchecked bool
}

func (p *Poller) operation(manner Manner) (*operation, error) {
	o := &operation{intake: checkpoint.Intake{TenantID: p.API.TenantID, TenantName: p.Name, Sinks: p.Sinks}}
	o.collection = p.collection(destination{ready: p.gate.Wait, add: o.ship}, manner)
	o.onAdvance = o.commit
	var err error
	o.state, err = p.store.Tenant(p.API.TenantID)
	return o, err
}

// begin fits the state to the config, unless that would collect another customer's records.
func (p *Poller) begin(ctx context.Context, manner Manner) (*operation, error) {
	o, err := p.operation(manner)
	if err == nil {
		err = o.requireSameTenant(ctx)
	}
	if err == nil {
		o.state, err = p.stateInScope(p.moment())
	}
	return o, err
}

func (o *operation) ship(r Range, records []audit.Record) *checkpoint.Added {
	intake := o.intake
	intake.Range = r
	return o.store.Add(intake, records)
}

// read runs one pass.
func (o *operation) read(ctx context.Context, windows []window, p pass) error {
	o.intake.ReadBefore = o.state.Read.All.With(o.state.Earlier...).Without(o.state.Wider...)
	o.avoid, o.scarce, o.caps, o.peaks = o.failing(), len(o.state.Cuts) > 0, o.state.Caps, o.state.Peaks
	o.settled, o.mayHaveAgedOut, o.onRefused = nil, nil, p.onRefused
	if p.onRefused != nil {
		o.settled, o.mayHaveAgedOut = o.state.Settled, o.state.Read.All
	}
	if sweep := o.state.Sweep; sweep != nil {
		o.settled = o.settled.Without(sweep.Range) // A longer sweep.range reaches days that have settled.
	}
	reading, arrivals := &checkpoint.Reading{}, belated{}
	o.onGap = func(gap coverage.Gap) {
		p.onGap(gap.Range, gap.Filter)
		o.noteGap(gap)
	}
	o.onOutcome = func(out *outcome) error {
		if arrivals.merge(out.belated); out.instead != nil {
			return nil
		}
		o.noteAnswer(reading, out, p)
		return p.onRead(out)
	}
	err := o.run(ctx, windows)
	if cuts := o.cuts; len(cuts) > 0 {
		o.cuts = nil
		o.change(func(t *checkpoint.Tenant) {
			all := slices.Concat(t.Cuts, cuts)
			t.Cuts = coverage.InOrder(all[max(len(all)-mostCuts, 0):])
		})
	}
	return cmp.Or(err, o.countChanged(ctx, reading, arrivals))
}

// noteAnswer adds a whole answer to its pass's reading. The windows of one pass never
// overlap, so their sum is never more than the day has.
func (o *operation) noteAnswer(reading *checkpoint.Reading, out *outcome, p pass) {
	o.addTo(reading, out)
	o.shift = max(o.shift, out.tally.Shift)
	o.noteSize(out, !p.unchecked)
	if p.onRefused != nil {
		return
	}
	for date := range out.tally.Days {
		records := reading.Found[date].Records
		o.change(func(t *checkpoint.Tenant) { t.Raise(date, records) })
	}
}

func (o *operation) addTo(reading *checkpoint.Reading, out *outcome) {
	reading.Done.Add(out.window.Range, out.window.filter, o.filters)
	for date, count := range out.tally.Days {
		reading.Add(date, checkpoint.Finding{Records: count.Records, Undated: count.Undated})
	}
}

// failing is where the API is known to fail.
func (o *operation) failing() coverage.Set {
	return slices.Concat(o.state.Gaps, o.state.GivenUp).Ranges()
}

// unread returns the windows for what is wanted under each filter, less its gaps. They end at the cuts.
func (o *operation) unread(wanted func(coverage.Filter) coverage.Set, cuts ...time.Time) []window {
	return windowsOf(o.filters, coverage.InOrder(slices.Concat(o.state.Cuts, cuts)), func(filter coverage.Filter) coverage.Set {
		return wanted(filter).Without(slices.Concat(o.state.Gaps.Of(filter), o.state.GivenUp.Of(filter))...)
	})
}

func (o *operation) change(change func(*checkpoint.Tenant)) { o.changes = append(o.changes, change) }

func (o *operation) commit() error {
	if len(o.changes) == 0 {
		return nil
	}
	state, err := o.state, error(nil)
	if o.readOnly {
		o.applyChanges(&state)
	} else {
		state, err = o.store.UpdateTenant(o.API.TenantID, o.applyChanges)
	}
	if err == nil {
		o.state, o.changes, o.hasLargeAnswer = state, nil, false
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

// noteRead closes whatever gaps lie in the ranges.
func (o *operation) noteRead(read coverage.Set, filter coverage.Filter) {
	for _, r := range read {
		o.gaps = o.gaps.Without(r, filter)
	}
	o.change(func(t *checkpoint.Tenant) {
		t.Unsettle(t.GivenUp.Of(filter).Within(read...)...)
		for _, r := range read {
			t.Read.Add(r, filter, o.filters)
			t.Gaps, t.GivenUp, t.Owed = t.Gaps.Without(r, filter), t.GivenUp.Without(r, filter), t.Owed.Without(r, filter)
		}
	})
}

func (o *operation) noteGap(gap coverage.Gap) {
	// No answer could close a gap in the API's future, which is open anyway.
	if gap.To = coverage.Earliest(gap.To, o.moment().api); gap.Empty() {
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
	return o.read(ctx, retryWindows(slices.Concat(gaps[first:], gaps[:first]), o.state.Cuts), pass{
		onRead: func(out *outcome) error {
			o.noteRead(out.read(), out.window.filter)
			return nil
		},
		onGap: func(Range, coverage.Filter) {},
	})
}

// finishGaps tries the gaps, and checks whatever large answers are left.
func (o *operation) finishGaps(ctx context.Context, gaps coverage.Gaps) error {
	if err := o.retry(ctx, gaps); err != nil {
		return err
	}
	return o.checkCaps(ctx)
}

// end commits, and returns the error that says most.
func (o *operation) end(failure error) (Counts, error) {
	o.change(func(t *checkpoint.Tenant) {
		if failure == nil && t.Poll == nil && len(t.Owed) == 0 && t.Sweep == nil && len(t.Backfills) == 0 {
			t.Cuts, t.Caps = nil, t.Caps[max(len(t.Caps)-maxCaps, 0):]
		}
	})
	o.warnOfRewrites()
	o.warnOfShift()
	err := o.commit()
	return o.counts, cmp.Or(failure, err)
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
