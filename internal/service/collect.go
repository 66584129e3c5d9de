package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"auditshipper/internal/config"
	"auditshipper/internal/coverage"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/platform/progress"
	"auditshipper/internal/poller"
	archivesink "auditshipper/internal/sinks/archive"
)

// Once polls every tenant, sweeps where that is due or forced, and delivers. It then does
// whatever else the daemon would have done by now, and lists the conditions.
func (s *Service) Once(ctx context.Context, forceSweep bool, retryFor time.Duration, onProgress progress.Func) (Summary, error) {
	u, end := s.beginJob()
	defer end()
	u.expireOnFullDisks(ctx)
	meter := &progressMeter{parts: len(u.pollers), report: onProgress}
	summary, err := s.collect(ctx, u, u.pollers, retryFor, func(ctx context.Context, p *poller.Poller) (poller.Counts, error) {
		return p.Once(ctx, forceSweep, poller.Options{RetryFor: retryFor, OnProgress: meter.part()})
	})
	if err != nil {
		return summary, err
	}
	now := u.archives.ConfirmedTime()
	u.eachArchive(ctx, summary.Sinks, func(manager *archivesink.Manager) error { return maintain(ctx, manager, now) })
	u.verifyIfDue(ctx)
	s.refill(ctx, u, summary.Sinks, retryFor)
	u.mirror(ctx, summary.Sinks, retryFor, now)
	u.stamp(ctx, retryFor)

	summary.Conditions, err = s.watch(u)
	if err == nil && slices.ContainsFunc(u.Sinks, postsConditions) {
		u.announceNow(ctx, summary.Conditions, summary.Sinks, retryFor)
		summary.Conditions, err = s.watch(u)
	}
	if err == nil && summary.Done() && u.Heartbeat != nil {
		s.heartbeat(ctx, u)
		summary.Conditions, err = s.watch(u)
	}
	return summary, err
}

// verifyIfDue also takes an archive that has just failed, since the verification may tell why.
func (u *setup) verifyIfDue(ctx context.Context) {
	for _, manager := range u.managers {
		if manager != nil && !manager.NextVerification(time.Now()).After(time.Now()) && manager.Held() == nil {
			_ = manager.Verify(ctx) // A failure shows as a condition.
		}
	}
}

// expireOnFullDisks applies retention ahead of its turn, so that the events which are about to come have room.
func (u *setup) expireOnFullDisks(ctx context.Context) {
	for _, manager := range u.managers {
		if manager != nil && durable.IsFull(manager.Dir()) {
			_ = manager.Maintain(ctx, u.archives.ConfirmedTime()) // The sink reports a disk that stays full.
		}
	}
}

// Selection names a range of some tenants, or of all.
type Selection struct {
	Range    poller.Range  `json:"range"`
	Tenants  []string      `json:"tenants"`
	RetryFor time.Duration `json:"retry_for"`
}

// BackfillRequest asks for a range to be collected.
type BackfillRequest struct {
	Selection
	// Resend names a sink that also gets what was shipped before, or is empty.
	Resend string `json:"resend"`
	// Command is the range as it was typed. An unfinished backfill with the same Command is resumed.
	Command string `json:"command,omitempty"`
}

// Backfill collects a range of history, and delivers.
func (s *Service) Backfill(ctx context.Context, request BackfillRequest, onProgress progress.Func) (Summary, error) {
	u, end := s.beginJob()
	defer end()
	pollers, err := u.pollersNamed(request.Tenants)
	if err != nil {
		return Summary{}, err
	}
	var resendTo []config.Sink
	if request.Resend != "" {
		resendTo, err = u.sinksNamed(request.Resend)
		if err != nil {
			return Summary{}, err
		}
		sink := resendTo[0]
		request.Resend = sink.Name
		if !slices.ContainsFunc(pollers, func(p *poller.Poller) bool { return sink.EntryTakes(p.Tenant.Name) }) {
			return Summary{}, fmt.Errorf("%w: the sink %s takes none of these tenants; add them to its tenants", ErrUsage, sink.Name)
		}
	}
	meter := &progressMeter{parts: len(pollers), report: onProgress}
	summary, err := s.collect(ctx, u, pollers, request.RetryFor, func(ctx context.Context, p *poller.Poller) (poller.Counts, error) {
		work := poller.Backfill{Range: request.Range, Command: request.Command, Options: poller.Options{RetryFor: request.RetryFor, OnProgress: meter.part()}}
		if i := slices.IndexFunc(resendTo, func(sink config.Sink) bool { return sink.Takes(p.Tenant.Name) }); i >= 0 {
			work.Resend = resendTo[i].Queue
		}
		return p.Backfill(ctx, work)
	})
	u.sealRefilled(ctx, request.Resend, summary.Sinks)
	s.compareAgain(ctx, u, summary.Sinks, request.RetryFor)
	u.mirror(ctx, summary.Sinks, request.RetryFor, time.Time{})
	u.stamp(ctx, request.RetryFor)
	return summary, err
}

// collect runs an operation for all the tenants at once, and delivers.
func (s *Service) collect(ctx context.Context, u *setup, pollers []*poller.Poller, retryFor time.Duration,
	operation func(context.Context, *poller.Poller) (poller.Counts, error),
) (summary Summary, err error) {
	summary.Tenants = make([]TenantSummary, len(pollers))
	summary.Sinks, err = s.runJob(ctx, u, retryFor, nil, func(ctx context.Context) error {
		inParallel(pollers, func(i int, p *poller.Poller) {
			counts, err := operation(ctx, p)
			s.counter.addRecords(p.Tenant.Name, counts)
			summary.Tenants[i] = TenantSummary{Name: p.Tenant.Name, Counts: counts, Gaps: s.gapsAfter(p, err), Error: describe(ctx, err)}
		})
		return nil
	})
	return summary, err
}

// gapsAfter returns the gaps that an operation left. If it failed before it could tell
// which those are, it returns all of the tenant's gaps.
func (s *Service) gapsAfter(p *poller.Poller, err error) coverage.Gaps {
	if left, ok := errors.AsType[*poller.Problem](err); ok {
		return left.Gaps
	} else if err == nil {
		return nil
	}
	state, _ := s.store.Tenant(p.Tenant.API.TenantID) // The summary has an error already.
	return state.OpenGaps()
}

func inParallel[T any](items []T, work func(int, T)) {
	var workers sync.WaitGroup
	for i, item := range items {
		workers.Go(func() { work(i, item) })
	}
	workers.Wait()
}

// describe returns an error's text. After a stop it gives the reason for the stop, which
// says more than "context canceled".
func describe(ctx context.Context, err error) string {
	switch {
	case err == nil:
		return ""
	case ctx.Err() != nil:
		return context.Cause(ctx).Error()
	}
	return err.Error()
}
