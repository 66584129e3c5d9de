package daemon

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/robfig/cron/v3"
	"go.uber.org/zap"

	"auditshipper/internal/platform/fault"
	"auditshipper/internal/platform/retry"
	"auditshipper/internal/poller"
	"auditshipper/internal/service"
)

// pollOptions is how the daemon collects. After a minute of failures it leaves the
// work to the next poll, but a pause that the API asks for is no failure.
var pollOptions = poller.Options{RetryFor: time.Minute, WaitsForRetryAfter: true}

// RunSchedule is the daemon's routine. It polls every tenant now and then on
// schedule, and manages every archive, until ctx ends.
func RunSchedule(ctx context.Context, run service.Run) {
	var work sync.WaitGroup
	schedulers := make([]*scheduler, len(run.Tenants))
	gap, round := run.PollSpacing(), newPollRound(len(run.Tenants))
	for i, tenant := range run.Tenants {
		s := &scheduler{
			run: run, tenant: i, round: round, log: run.Log.With(zap.String("tenant", tenant.Name)),
			delay: time.Duration(i) * gap, pollDue: make(signal, 1), sweepDue: make(signal, 1),
		}
		schedulers[i] = s
		work.Go(func() { s.keepPolling(ctx) })
		work.Go(func() { s.keepSweeping(ctx) })
		work.Go(func() { onSchedule(ctx, tenant.SweepSchedule, time.Now, s.pollDue.raise) })
	}
	work.Go(func() { manageArchives(ctx, run) })
	work.Go(func() { keepWatching(ctx, run, round) })
	onSchedule(ctx, run.Schedule, time.Now, func() {
		for _, s := range schedulers {
			s.pollDue.raise()
		}
	})
	work.Wait()
}

// onSchedule calls fire at each of the schedule's times, until ctx ends. The clock
// only says how long to wait, so one that is set back delays nothing.
func onSchedule(ctx context.Context, schedule cron.Schedule, clock func() time.Time, fire func()) {
	var last time.Time
	for {
		now := clock()
		from := now
		if early := last.Sub(now); early > 0 && early < time.Second {
			from = last // The wait may end a moment before its time, which must not come twice.
		}
		last = schedule.Next(from)
		if retry.Sleep(ctx, last.Sub(now)) != nil {
			return
		}
		fire()
	}
}

// signal wakes a goroutine once, however often it was raised meanwhile.
type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// await reports whether the signal came before ctx ended.
func (s signal) await(ctx context.Context) bool {
	select {
	case <-s:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// scheduler runs one tenant's polls one at a time, and its sweeps beside them. If further polls
// fall due during a poll, a single one follows it.
type scheduler struct {
	run               service.Run
	tenant            int
	round             *pollRound
	log               *zap.Logger
	delay             time.Duration
	pollDue, sweepDue signal
}

func (s *scheduler) keepPolling(ctx context.Context) {
	faults := fault.NewLog(s.log, "polling")
	for {
		counts, err := s.run.Poll(ctx, s.tenant, pollOptions)
		s.report(ctx, faults, counts, err)
		if ctx.Err() == nil {
			s.round.notePoll(s.tenant)
		}
		_, onlyProblem := errors.AsType[*poller.Problem](err) // The poll itself went well.
		if (err == nil || onlyProblem) && s.run.SweepDue(s.tenant) {
			s.sweepDue.raise()
		}
		if !s.pollDue.await(ctx) || retry.Sleep(ctx, s.delay) != nil {
			return
		}
	}
}

func (s *scheduler) keepSweeping(ctx context.Context) {
	faults := fault.NewLog(s.log, "sweeping")
	for s.sweepDue.await(ctx) {
		// The polls during a sweep find it unfinished, and so due.
		if s.run.SweepDue(s.tenant) {
			counts, err := s.run.Sweep(ctx, s.tenant, pollOptions)
			s.report(ctx, faults, counts, err)
		}
	}
}

func (s *scheduler) report(ctx context.Context, faults *fault.Log, counts poller.Counts, err error) {
	if counts.New > 0 {
		s.log.Info("collected", zap.Int("fetched", counts.Fetched), zap.Int("new", counts.New), zap.Int("late", counts.Late))
	}
	switch {
	case err == nil:
		faults.Succeeded()
	case ctx.Err() == nil:
		faults.Failed(err)
	}
}
