package poller

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller/fetch"
)

const (
	// maxGapPause is in polls. The pauses double up to it.
	maxGapPause = 64
	// longStop is a time without collecting after which the API may have dropped records unseen.
	longStop = 7 * coverage.Day
)

// Once polls, sweeps if that is due or forced, and tries each gap. If it finds
// nothing, it costs one request for each filter, and one commit. A *Problem
// means that all else went well.
func (p *Poller) Once(ctx context.Context, forceSweep bool, options Options) (Counts, error) {
	return p.poll(ctx, options, func(o *operation, before *checkpoint.Tenant) error {
		if !before.Polled.IsZero() && (forceSweep || p.sweepDue(&o.state)) {
			if err := o.sweep(ctx, forceSweep); err != nil {
				return err
			}
		}
		return o.finishGaps(ctx, before.Gaps)
	})
}

// Poll is the daemon's Once. It leaves sweeping to Sweep, and tries the gaps after
// ever more polls.
func (p *Poller) Poll(ctx context.Context, options Options) (Counts, error) {
	return p.poll(ctx, options, func(o *operation, before *checkpoint.Tenant) error {
		if len(before.Gaps) == 0 {
			p.gapPolls = 0
			return nil
		}
		p.gapPolls++
		powerOfTwo := p.gapPolls&(p.gapPolls-1) == 0
		if !powerOfTwo && p.gapPolls%maxGapPause != 0 {
			return nil
		}
		return o.finishGaps(ctx, before.Gaps)
	})
}

// poll catches up, and then does what its caller adds.
func (p *Poller) poll(ctx context.Context, options Options, then func(o *operation, before *checkpoint.Tenant) error) (Counts, error) {
	o, failure := p.begin(ctx, options)
	before, began := o.state, p.clock.now()
	if failure == nil && before.Polled.IsZero() && before.LastSuccess.IsZero() && before.LastError == "" {
		p.log.Info("first run: collecting from start; for older history, move `start` back or use `auditshipper backfill --from TIME`",
			zap.String("start", before.Scope.Start.Format(time.RFC3339)))
	}
	o.intake.LateBefore = before.Polled
	if failure == nil {
		failure = o.catchUpByBothClocks(ctx)
	}
	if failure == nil {
		failure = o.noticeBlank(ctx, before.Polled)
	}
	if failure == nil {
		failure = then(o, &before)
	}
	o.change(func(t *checkpoint.Tenant) {
		moveMark(t)
		if failure == nil {
			ended := p.clock.now()
			t.ClockSkew = ended.local.Sub(ended.api)
		}
		switch {
		case failure == nil && p.Problem(t) == nil:
			t.LastSuccess, t.LastError = began.local, ""
		case failure == nil:
			t.LastError = ""
		case ctx.Err() == nil:
			t.LastError = failure.Error()
		}
	})
	counts, err := o.end(failure)
	if errors.Is(err, ErrOtherTenant) {
		p.failure.Store(nil) // The state tells of it, until Accept.
	} else if ctx.Err() == nil {
		p.failure.Store(&err)
	}
	return counts, cmp.Or(err, p.Problem(&o.state))
}

// catchUpByBothClocks plans again if the replies show that the plan went by a wrong clock.
func (o *operation) catchUpByBothClocks(ctx context.Context) error {
	planned := o.clock.now()
	err := o.catchUp(ctx, planned)
	now := o.clock.now()
	if now.agrees(planned) || ctx.Err() != nil {
		return err
	}
	err = o.commit()
	if err == nil {
		o.state, err = o.stateInScope(now)
	}
	if err != nil {
		return err
	}
	return o.catchUp(ctx, now)
}

// catchUp reads the lookback, and all that is open, up to now.
func (o *operation) catchUp(ctx context.Context, now moment) error {
	start, read := o.state.Scope.Start, o.state.Read
	lookback := Range{From: start, To: now.end()}
	if !o.state.Polled.IsZero() {
		lookback.From = coverage.Latest(start, o.tenant.Lookback.Before(coverage.Earliest(o.state.Polled, now.past())))
	}
	lookback.To = coverage.Latest(lookback.To, lookback.From.Add(time.Second)) // Start may lie ahead.
	job := &checkpoint.Job{Range: lookback}
	if unfinished := o.state.Poll; unfinished != nil {
		job.From, job.Done = coverage.Earliest(unfinished.From, job.From), unfinished.Done
	}
	resumed := job.Done
	owed := o.owedAfter(resumed).Within(Range{From: start, To: lookback.To})
	o.change(func(t *checkpoint.Tenant) { t.Owed = owed })

	job.Done = resumed.Clone()
	done := func(r Range, filter coverage.Filter) {
		job.Done.Add(r.Clip(Range{To: coverage.Earliest(now.local, o.clock.now().api)}), filter, o.filters)
		o.notePoll(job)
	}
	// To check each of a busy tenant's usual polls would double its requests, and a sweep follows them.
	usual := o.state.Poll == nil && len(awaitingCheck(&o.state)) == 0 && now.api.Sub(o.state.Polled) < coverage.Day
	reading := pass{onGap: done, skipCapCheck: usual, onRead: func(result *fetch.Result) error {
		o.noteRead(result.Complete, result.Filter)
		for _, r := range result.Complete {
			done(r, result.Filter)
		}
		return nil
	}}
	windows := o.unread(func(filter coverage.Filter) coverage.Set {
		open := coverage.SetOf(Range{From: start, To: job.From}).Without(read.Of(filter)...)
		return coverage.SetOf(job.Range).Without(resumed.Of(filter)...).With(open...)
	})
	if len(windows) == 0 && len(o.unread(owed.Of)) == 0 {
		// Even a poll that seems to have nothing to read must learn the API's clock.
		if _, err := o.reader.Peek(ctx, coverage.SecondOf(now.local), o.filters[0], func([]audit.Record) bool { return true }); fetch.StopsTenant(err) {
			return err
		}
	}
	err := o.read(ctx, windows, reading)
	if err == nil && !usual {
		err = cmp.Or(o.checkCaps(ctx), o.commit())
	}
	if err != nil {
		return err
	}
	// What is owed comes last, and only as far as a quota allows.
	reading.skipCapCheck = true
	err = o.read(ctx, o.unread(owed.Of), reading)
	o.notePoll(job)
	o.change(func(t *checkpoint.Tenant) {
		t.Poll = nil
		if err == nil {
			t.Owed = nil // Any rest is a gap, or given up.
		}
	})
	if aos.KindOf(err) == aos.Throttled {
		return nil
	}
	return err
}

// owedAfter adds to what is owed the lookback before the end of what earlier runs have read.
func (o *operation) owedAfter(resumed coverage.Progress) coverage.Gaps {
	owed := o.state.Owed
	for _, filter := range o.filters {
		if read := resumed.Of(filter); len(read) > 0 {
			end := read[len(read)-1].To
			for _, r := range read.Within(Range{From: o.tenant.Lookback.Before(end), To: end}) {
				owed = owed.With(coverage.Gap{Range: r, Filter: filter})
			}
		}
	}
	return owed
}

func (o *operation) notePoll(job *checkpoint.Job) {
	now := o.clock.now() // The replies may have shown that the plan went by a wrong clock.
	o.change(func(t *checkpoint.Tenant) {
		t.Poll = job
		if job.From.After(now.past()) {
			return
		}
		if last := coverage.Latest(t.Polled, t.SweptTo); !last.IsZero() && now.past().Sub(last) > longStop {
			// What an unfinished sweep has seen says nothing of what the API keeps today.
			t.Stopped, t.Sweep = t.Stopped.With(Range{From: last, To: now.past()}), nil
		}
		if t.Polled.IsZero() {
			// The first poll counts as a sweep.
			t.SweptTo, t.SweptAt = now.past(), now.local
		}
		reached := job.Done.All.With(slices.Concat(t.Gaps, t.GivenUp).Ranges()...).Reach(job.From)
		// A fast clock may have put it in the API's future, while no reply had a date.
		t.Polled = coverage.Earliest(coverage.Latest(t.Polled, coverage.Earliest(reached, now.local)), now.api)
		moveMark(t)
	})
}

// moveMark moves it over what is read, up to the first gap or answer that may have been cut off, and never backwards.
func moveMark(t *checkpoint.Tenant) {
	whole := t.Read.All.Without(t.Gaps.Ranges()...).Without(awaitingCheck(t)...)
	if !t.Polled.IsZero() {
		t.Mark = coverage.Latest(t.Mark, coverage.Earliest(whole.Reach(t.Scope.Start), t.Polled))
	}
}

// awaitingCheck leaves out the answers of a sweep, which lie behind the mark and must not hold it up.
func awaitingCheck(t *checkpoint.Tenant) coverage.Set {
	if t.Poll != nil {
		return t.Unchecked(time.Time{})
	}
	return t.Unchecked(t.Mark)
}
