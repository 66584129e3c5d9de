package poller

import (
	"cmp"
	"context"
	"slices"
	"time"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller/fetch"
)

// maxCuts bounds how many a tenant's state keeps.
const maxCuts = 1024

// pass says how one step of an operation reads its windows.
type pass struct {
	// rereads is set where the windows have been read before. Such a pass ships nothing of
	// settled days, and raises no day's count. A 400 goes to onRefused, and is no gap.
	rereads bool
	// skipCapCheck keeps its answers from being checked for a cap.
	skipCapCheck bool

	onRead    func(*fetch.Result) error
	onGap     func(Range, coverage.Filter)
	onRefused func(coverage.Gap)
}

// read runs one pass.
func (o *operation) read(ctx context.Context, windows []fetch.Window, p pass) error {
	o.intake.ReadBefore = o.state.Read.All.With(o.state.Earlier...).Without(o.state.Wider...)
	o.saveRequests = len(o.state.Cuts) > 0
	reading := &checkpoint.Reading{}
	summary, err := o.reader.Read(ctx, windows, o.hints(p), fetch.Handler{
		OnRead: func(result *fetch.Result) error {
			o.noteAnswer(reading, result, p)
			return p.onRead(result)
		},
		OnGap: func(gap coverage.Gap) {
			p.onGap(gap.Range, gap.Filter)
			o.noteGap(gap)
		},
		OnRefused: p.onRefused,
		Commit:    o.commit,
	})
	if len(summary.Cuts) > 0 {
		o.change(func(t *checkpoint.Tenant) {
			all := slices.Concat(t.Cuts, summary.Cuts)
			t.Cuts = coverage.InOrder(all[max(len(all)-maxCuts, 0):])
		})
	}
	return cmp.Or(err, o.countChanged(ctx, reading, summary.Belated))
}

func (o *operation) hints(p pass) fetch.Hints {
	hints := fetch.Hints{Failing: o.failing(), Caps: o.state.Caps, Peaks: o.state.Peaks, SaveRequests: o.saveRequests}
	if p.rereads {
		hints.Settled, hints.MayHaveAgedOut = o.state.Settled, o.state.Read.All
	}
	if sweep := o.state.Sweep; sweep != nil {
		hints.Settled = hints.Settled.Without(sweep.Range) // A longer sweep.range reaches days that have settled.
	}
	return hints
}

// failing is where the API is known to fail.
func (o *operation) failing() coverage.Set {
	return slices.Concat(o.state.Gaps, o.state.GivenUp).Ranges()
}

// unread returns the windows for what is wanted under each filter, less its gaps. They end at the cuts.
func (o *operation) unread(wanted func(coverage.Filter) coverage.Set, cuts ...time.Time) []fetch.Window {
	cuts = coverage.InOrder(slices.Concat(o.state.Cuts, cuts))
	return fetch.Windows(o.filters, cuts, func(filter coverage.Filter) coverage.Set {
		return wanted(filter).Without(slices.Concat(o.state.Gaps.Of(filter), o.state.GivenUp.Of(filter))...)
	})
}

// noteAnswer adds a whole answer to its pass's reading. The windows of one pass never
// overlap, so their sum is never more than the day has.
func (o *operation) noteAnswer(reading *checkpoint.Reading, result *fetch.Result, p pass) {
	o.addTo(reading, result)
	o.shift = max(o.shift, result.Tally.Shift)
	o.noteSize(result, !p.skipCapCheck)
	if p.rereads {
		return
	}
	for date := range result.Tally.Days {
		records := reading.Found[date].Records
		o.change(func(t *checkpoint.Tenant) { t.Raise(date, records) })
	}
}

func (o *operation) addTo(reading *checkpoint.Reading, result *fetch.Result) {
	reading.Done.Add(result.Range, result.Filter, o.filters)
	for date, count := range result.Tally.Days {
		reading.Add(date, checkpoint.Finding{Records: count.Records, Undated: count.Undated})
	}
}

// noteRead notes the ranges as read, which closes any gaps in them.
func (o *operation) noteRead(read coverage.Set, filter coverage.Filter) {
	for _, r := range read {
		o.gaps = o.gaps.Without(r, filter)
	}
	o.change(func(t *checkpoint.Tenant) {
		t.Unsettle(t.GivenUp.Of(filter).Within(read...)...)
		for _, r := range read {
			t.Read.Add(r, filter, o.filters)
			t.Gaps = t.Gaps.Without(r, filter)
			t.GivenUp = t.GivenUp.Without(r, filter)
			t.Owed = t.Owed.Without(r, filter)
		}
	})
}

func (o *operation) noteGap(gap coverage.Gap) {
	// No answer could close a gap in the API's future, which is open anyway.
	gap.To = coverage.Earliest(gap.To, o.clock.now().api)
	if gap.Empty() {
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

// retryGaps begins with another gap each time, in case requests run out.
func (o *operation) retryGaps(ctx context.Context, gaps coverage.Gaps) error {
	if len(gaps) == 0 {
		return nil
	}
	first := int(uint64(o.clock.local().Unix()) % uint64(len(gaps)))
	windows := fetch.GapWindows(slices.Concat(gaps[first:], gaps[:first]), o.state.Cuts)
	return o.read(ctx, windows, pass{
		onRead: func(result *fetch.Result) error {
			o.noteRead(result.Complete, result.Filter)
			return nil
		},
		onGap: func(Range, coverage.Filter) {},
	})
}

// finishGaps tries the gaps, and checks whatever large answers are left.
func (o *operation) finishGaps(ctx context.Context, gaps coverage.Gaps) error {
	if err := o.retryGaps(ctx, gaps); err != nil {
		return err
	}
	return o.checkCaps(ctx)
}
