package poller

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller/fetch"
)

// resumeWithin is how long after its last progress an unfinished backfill is resumed.
const resumeWithin = coverage.Day

// Backfill says how to collect a range that the user names.
type Backfill struct {
	Range Range
	// Command is the same each time that the user repeats it, though "3y" then means another time.
	Command string
	// Resend names a sink that also gets what was shipped before, or is empty.
	Resend  string
	Options Options
}

// Backfill collects a range whatever its condition, and never moves the mark.
func (p *Poller) Backfill(ctx context.Context, request Backfill) (counts Counts, err error) {
	o, err := p.begin(ctx, request.Options)
	if err != nil {
		return Counts{}, err
	}
	if request.Resend != "" {
		tally := p.store.NewTally()
		defer func() { err = errors.Join(err, p.store.DropTally(tally)) }()
		o.intake.Resend = &checkpoint.Resend{Sink: request.Resend, Tally: tally, Wants: func(t time.Time) bool { return !request.Range.InMargin(t) }}
	}
	key := cmp.Or(request.Command, request.Range.String()) + " " + request.Resend
	job := &checkpoint.Job{Range: request.Range.WholeSeconds()}
	if unfinished := o.state.Backfills[key]; unfinished != nil && !p.stale(unfinished) {
		job.From, job.Done = coverage.Earliest(job.From, unfinished.From), unfinished.Done.Clone()
		p.log.Info("going on with the unfinished backfill", zap.Stringer("range", job.Range))
	}
	keep := func(job *checkpoint.Job) {
		o.change(func(t *checkpoint.Tenant) {
			maps.DeleteFunc(t.Backfills, func(other string, j *checkpoint.Job) bool { return other == key || p.stale(j) })
			if job != nil && t.Backfills == nil {
				t.Backfills = map[string]*checkpoint.Job{key: job}
			} else if job != nil {
				t.Backfills[key] = job
			}
		})
	}
	done := func(r Range, filter coverage.Filter) {
		job.Done.Add(r, filter, p.filters)
		job.Touched = p.clock.local().UTC()
		keep(job)
	}

	// A backfill notes only the time before start as read. Later time is left to polls, but for its gaps.
	history := Range{To: o.state.Scope.Start}
	gaps := slices.Concat(o.state.Gaps, o.state.GivenUp).Within(job.Range)
	windows := o.unread(func(filter coverage.Filter) coverage.Set {
		return coverage.SetOf(job.Range).Without(job.Done.Of(filter)...)
	})
	err = o.read(ctx, windows, pass{onGap: done, onRead: func(result *fetch.Result) error {
		o.noteRead(result.Complete.Within(history), result.Filter)
		for _, r := range result.Complete {
			done(r, result.Filter)
		}
		return nil
	}})
	if err == nil {
		err = o.finishGaps(ctx, gaps)
	}
	if err == nil {
		keep(nil)
	}
	counts, err = o.end(err)
	return counts, cmp.Or(err, p.problemOf(o.gaps, nil))
}

func (p *Poller) stale(job *checkpoint.Job) bool {
	return p.clock.local().Sub(job.Touched).Abs() > resumeWithin
}

// Survey counts the records of some ranges in the tally, and ships nothing.
func (p *Poller) Survey(ctx context.Context, ranges coverage.Set, tally checkpoint.Tally, options Options) error {
	return p.look(ctx, ranges, options, func(_ Range, records []audit.Record) *checkpoint.Added { return p.store.Count(tally, records) })
}

// Events returns the events of a range in the order of their times, and touches no state.
func (p *Poller) Events(ctx context.Context, r Range, retryFor time.Duration) ([]audit.Event, error) {
	var mu sync.Mutex
	var events []audit.Event
	seen := map[audit.Fingerprint]uint32{}
	err := p.look(ctx, coverage.SetOf(r.WholeSeconds()), Options{RetryFor: retryFor}, func(asked Range, records []audit.Record) *checkpoint.Added {
		mu.Lock()
		defer mu.Unlock()
		copies := map[audit.Fingerprint]uint32{}
		for _, record := range records {
			copies[record.Fingerprint]++
			if copies[record.Fingerprint] <= seen[record.Fingerprint] || r.InMargin(record.Time) {
				continue
			}
			seen[record.Fingerprint]++
			event := record.Event(p.Tenant.Name, seen[record.Fingerprint], p.clock.local())
			event.Record = bytes.Clone(event.Record)
			if asked.Misdated(record.Time) {
				event.Filed = asked.To
			}
			events = append(events, event)
		}
		return nil
	})
	slices.SortStableFunc(events, func(a, b audit.Event) int { return a.Time.Compare(b.Time) })
	return events, err
}

// look reads some whole seconds for a caller that keeps no progress. Any gap is an
// error, unless it has been given up.
func (p *Poller) look(ctx context.Context, ranges coverage.Set, options Options, add func(Range, []audit.Record) *checkpoint.Added) error {
	o, err := p.newOperation(options)
	if err != nil {
		return err
	}
	o.readOnly = true
	o.reader.Destination = fetch.Destination{Ready: context.Cause, Add: add}
	if err := o.requireSameTenant(ctx); err != nil {
		return err
	}
	o.state = checkpoint.Tenant{Scope: p.Tenant.scope(), GivenUp: o.state.GivenUp, Caps: o.state.Caps, Peaks: o.state.Peaks}
	windows := o.unread(func(coverage.Filter) coverage.Set { return ranges })
	err = o.read(ctx, windows, pass{onRead: func(*fetch.Result) error { return nil }, onGap: func(Range, coverage.Filter) {}})
	if err == nil {
		err = o.checkCaps(ctx)
	}
	if err == nil && len(o.gaps) > 0 {
		return fmt.Errorf("cannot read %s: %s", o.gaps[0].Range, o.gaps[0].Reason)
	}
	return err
}
