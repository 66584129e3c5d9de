package fetch

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/coverage"
)

// scheduler is one call of Read. It shares the windows out among workers, and acts on their outcomes.
type scheduler struct {
	reader  *Reader
	hints   Hints
	handler Handler

	cuts    []time.Time
	belated Belated
}

func (s *scheduler) run(ctx context.Context, windows []Window) error {
	failures, err := s.readAll(ctx, windows)
	if err == nil {
		failures, err = s.narrow(ctx, failures)
	}
	for _, failed := range failures {
		gap := failed.window.gap(failed.cause.Error())
		if failed.refused {
			s.handler.OnRefused(gap)
			continue
		}
		s.handler.OnGap(gap)
		if err != nil {
			s.cuts = append(s.cuts, gap.From, gap.Middle())
		}
	}
	return err
}

// readAll returns the windows that failed by their own fault.
func (s *scheduler) readAll(ctx context.Context, waiting []Window) (failures []failure, firstErr error) {
	caller := ctx
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	outcomes := make(chan outcome)
	running, worthCommit := 0, false
	for {
		workers := s.reader.Concurrency
		if s.reader.Pool.Crowded() {
			workers = 1
		}
		for ; running < workers && len(waiting) > 0 && firstErr == nil; running++ {
			w := waiting[0]
			waiting = waiting[1:]
			go func() { outcomes <- tryWindow(ctx, s.reader, &s.hints, w) }()
		}
		if !s.hints.SaveRequests {
			s.reader.idleWorkers.Store(int32(max(workers-running, 0)))
		}
		if running == 0 {
			s.keepSplits(waiting)
			return failures, firstErr
		}
		if worthCommit {
			if err := s.handler.Commit(); err != nil && firstErr == nil {
				firstErr = err
				stop(err)
			}
		}

		o := <-outcomes
		running--
		s.reader.counts.add(o.counts)
		if o.err == nil {
			s.belated.merge(o.belated)
			if o.instead == nil {
				o.err = s.handler.OnRead(o.result)
			}
		}
		worthCommit = o.err == nil && o.instead == nil && (o.density.pages > 1 || o.window.Span() >= coverage.Day || o.window.derived)
		switch {
		case o.blamed:
			failures = append(failures, failure{o.window, o.err, o.refused})
		case o.err != nil:
			// Smaller parts are no help with a full disk.
			if _, ofTheAPI := errors.AsType[*aos.Error](o.err); ofTheAPI || caller.Err() != nil {
				s.noteInterrupted(&o)
			}
			if firstErr == nil {
				firstErr = describe(&o)
			}
			// Pages that are under way were paid for, and the pause stops the rest.
			if aos.KindOf(o.err) != aos.Throttled {
				stop(o.err)
			}
		case o.instead != nil:
			waiting = enqueue(o.instead, waiting)
		default:
			s.reader.doneSeconds += o.window.Span().Seconds()
			for _, gap := range o.gaps {
				s.handler.OnGap(gap)
			}
		}
		s.reader.OnProgress(s.reader.doneSeconds / max(s.reader.totalSeconds, 1))
	}
}

func describe(o *outcome) error {
	if StopsTenant(o.err) {
		return o.err
	}
	return fmt.Errorf("collecting %s: %w", o.window.Range, o.err)
}

// enqueue adds the parts of a window to those that wait. The oldest come first, which moves the mark soonest.
func enqueue(parts, waiting []Window) []Window {
	for i := range parts {
		parts[i].derived = true
	}
	waiting = slices.Concat(parts, waiting)
	sortWindows(waiting)
	return waiting
}

// noteInterrupted has the next run take up, in smaller parts, a window on which requests were spent.
func (s *scheduler) noteInterrupted(o *outcome) {
	switch {
	case o.density.requests == 0:
		s.keepSplits([]Window{o.window})
	case o.window.Span() > time.Second:
		s.cuts = append(s.cuts, o.density.cutsForLess()...)
	case aos.KindOf(o.err) == aos.Throttled:
		// It has no smaller parts, and must not use up every quota to come.
		s.handler.OnGap(o.window.gap(o.err.Error()))
	}
}

// keepSplits remembers the first few splits that were never carried out, so that
// the requests which led to them are not spent again.
func (s *scheduler) keepSplits(unread []Window) {
	for _, w := range unread[:min(len(unread), 4)] {
		if w.derived {
			s.cuts = append(s.cuts, w.From, w.Middle(), w.To)
		}
	}
}
