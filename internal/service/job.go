package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"auditshipper/internal/condition"
	"auditshipper/internal/coverage"
	"auditshipper/internal/platform/retry"
	"auditshipper/internal/poller"
	"auditshipper/internal/sinks"
)

// Summary is what a job did.
type Summary struct {
	Tenants []TenantSummary `json:"tenants"`
	Sinks   []SinkSummary   `json:"sinks"`
	// Conditions are those that hold after Once. No other job lists them.
	Conditions condition.List `json:"conditions,omitempty"`
}

// TenantSummary is what was collected for one tenant.
type TenantSummary struct {
	Name string `json:"name"`
	poller.Counts
	// Gaps are those that are left in what the job was to read.
	Gaps  coverage.Gaps `json:"gaps,omitempty"`
	Error string        `json:"error,omitempty"`
}

// SinkSummary is what one sink took, and what it has yet to take.
type SinkSummary struct {
	Name string `json:"name"`
	// Tenant is set for one tenant's own archive.
	Tenant    string `json:"tenant,omitempty"`
	Delivered int    `json:"delivered"`
	// Filtered counts the events that the sink's include and exclude left out.
	Filtered    int `json:"filtered"`
	DeadLetters int `json:"dead_letters"`
	Backlog     int `json:"backlog"`
	// Shortened counts events that went out with a value cut to fit.
	Shortened int    `json:"shortened,omitempty"`
	Error     string `json:"error,omitempty"`
}

func countsOf(stats *sinks.Stats) SinkSummary {
	return SinkSummary{
		Delivered: int(stats.Delivered.Load()), Filtered: int(stats.Filtered.Load()),
		DeadLetters: int(stats.Rejected.Load()), Shortened: int(stats.Shortened.Load()),
	}
}

// Done reports whether nothing failed, no event became a dead letter, and no error holds.
func (s Summary) Done() bool {
	return len(s.Conditions.Errors()) == 0 &&
		!slices.ContainsFunc(s.Tenants, func(t TenantSummary) bool { return t.Error != "" }) &&
		!slices.ContainsFunc(s.Sinks, func(k SinkSummary) bool { return k.Error != "" || k.DeadLetters > 0 })
}

// jobTick is how often a job checks whether a sink has used up its retry time.
const jobTick = 25 * time.Millisecond

// heldRetryFor lets a held sink try once more, for a user who has just fixed the cause.
const heldRetryFor = 2 * time.Second

var errSpoolStuck = errors.New("the spool has reached spool.max_size and its sinks keep failing; fix them and run this again")

var errSpoolFullOfDeadLetters = errors.New("dead letters fill spool.max_size; see `auditshipper dead-letters list`, retry or drop them, and run this again")

// job is a command that puts events into the spool and sees them delivered.
// The sinks never give up; a job only stops waiting for them.
type job struct {
	*Service
	setup    *setup
	started  time.Time
	retryFor time.Duration
	// before holds each sink's counts at the start.
	before []SinkSummary
}

// beginJob returns the setup for a job, whose sinks no reload changes until end.
func (s *Service) beginJob() (u *setup, end func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.jobs.Add(1)
	return s.current(), func() { s.jobs.Add(-1) }
}

// runJob calls produce, and returns once each sink has all that is then in the
// spool or has kept failing for retryFor. If only names some queues, other sinks are
// neither waited for nor reported.
func (s *Service) runJob(ctx context.Context, u *setup, retryFor time.Duration, only []string, produce func(context.Context) error) ([]SinkSummary, error) {
	j := &job{Service: s, setup: u, started: time.Now(), retryFor: retryFor}
	for _, stats := range u.stats {
		j.before = append(j.before, countsOf(stats))
		stats.Hurry()
	}
	endCollecting := s.collecting.begin(anyTenant)
	defer endCollecting()
	if err := s.deliver(); err != nil {
		return nil, err
	}

	producing, stop := context.WithCancelCause(ctx)
	watcher := newGroup(ctx)
	watcher.Go(func() { j.stopWhenStuck(watcher.ctx, stop) })
	err := produce(producing)
	endCollecting()
	watcher.stop()
	stop(nil)
	if err != nil {
		return nil, err
	}

	end, err := s.store.SpoolEnd()
	if err != nil {
		return nil, err
	}
	for _, stats := range u.stats {
		stats.Await(end)
	}
	for {
		changed, began := s.store.Changed(), time.Now()
		summaries, finished, err := j.summarize(ctx, end, only)
		if finished || err != nil {
			return summaries, err
		}
		// A summary reads every cursor, so with many sinks it must not follow each commit.
		_ = retry.Sleep(ctx, min(20*time.Since(began), time.Second))
		select {
		case <-changed:
		case <-ctx.Done():
		case <-time.After(jobTick):
		}
	}
}

// summarize also reports whether every sink has delivered up to end, or has been given up.
func (j *job) summarize(ctx context.Context, end uint64, only []string) (summaries []SinkSummary, finished bool, err error) {
	cursors, err := j.store.Cursors()
	finished = true
	for i, sink := range j.setup.Sinks {
		if only != nil && !slices.Contains(only, sink.Queue) {
			continue
		}
		cursor, now, before := cursors.Of(sink.Queue), countsOf(j.setup.stats[i]), j.before[i]
		summary := SinkSummary{
			Name:        sink.Name,
			Tenant:      sink.Tenant,
			Delivered:   now.Delivered - before.Delivered,
			Filtered:    now.Filtered - before.Filtered,
			DeadLetters: now.DeadLetters - before.DeadLetters,
			Shortened:   now.Shortened - before.Shortened,
			Backlog:     cursor.Backlog,
		}
		failure := j.givenUp(i)
		switch {
		case cursor.Passed(end):
		case time.Until(j.setup.stats[i].NextMessage()) > j.retryFor: // A chat sink's backlog then waits for a later run.
		case failure != nil:
			summary.Error = failure.Error()
		case ctx.Err() != nil:
			summary.Error = fmt.Sprintf("%v; the backlog goes out at the next run", context.Cause(ctx))
		default:
			finished = false
		}
		summaries = append(summaries, summary)
	}
	return summaries, finished, err
}

// givenUp returns the error of a sink that has failed for all of retryFor.
func (j *job) givenUp(sink int) error {
	failure := j.setup.stats[sink].Failure()
	retryFor := j.retryFor
	if errors.Is(failure.Err, sinks.ErrHeld) {
		retryFor = min(retryFor, heldRetryFor)
	}
	if min(time.Since(failure.Since), time.Since(j.started)) < retryFor && !errors.Is(failure.Err, sinks.ErrFatal) {
		return nil
	}
	return failure.Err
}

// stopWhenStuck ends the wait for room in a spool that nothing drains.
func (j *job) stopWhenStuck(ctx context.Context, stop context.CancelCauseFunc) {
	for ticks := time.Tick(jobTick); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		if !j.setup.gate.Full() {
			continue
		}
		cursors, err := j.store.Cursors()
		draining, anyGivenUp := false, false
		for i, sink := range j.setup.Sinks {
			if j.givenUp(i) != nil {
				anyGivenUp = true
			} else if cursors.Of(sink.Queue).Backlog > 0 {
				draining = true
			}
		}
		switch {
		case err != nil || draining || !j.setup.gate.Full():
		case j.store.DeadLetterBytes() >= j.setup.SpoolMaxSize:
			stop(errSpoolFullOfDeadLetters)
		case anyGivenUp:
			stop(errSpoolStuck)
		}
	}
}
