package daemon

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/robfig/cron/v3"
	"go.uber.org/zap"

	"auditshipper/internal/fault"
	"auditshipper/internal/poller"
	"auditshipper/internal/retry"
)

// pollRetryFor is how long a scheduled poll keeps trying before it leaves the
// work to the next.
const pollRetryFor = time.Minute

// startPolling polls every tenant now, and then on schedule until the crew stops.
func (s *Service) startPolling(u *setup) *crew {
	polling, clock := newCrew(context.Background()), cron.New(cron.WithLogger(cron.DiscardLogger))
	gap := spreadGap(u.Schedule, len(u.pollers))
	for i, p := range u.pollers {
		log := s.log.With(zap.String("tenant", p.Name))
		r := &rota{
			Service: s, poller: p, log: log, faults: fault.NewLog(log, "polling"),
			delay: time.Duration(i) * gap, due: make(chan struct{}, 1),
		}
		clock.Schedule(u.Schedule, cron.FuncJob(r.wake))
		clock.Schedule(p.SweepSchedule, cron.FuncJob(r.wakeToSweep))
		polling.Go(func() { r.run(polling.ctx) })
	}
	for _, sink := range u.Sinks {
		if sink.Archive != nil {
			polling.Go(func() { s.keepTending(polling.ctx, u, sink) })
		}
	}
	clock.Start()
	polling.Go(func() {
		<-polling.ctx.Done()
		<-clock.Stop().Done()
	})
	return polling
}

// spreadGap is the time between the polls of two tenants. Many tenants share
// the interval evenly, and a few are not delayed for nothing.
func spreadGap(schedule cron.Schedule, tenants int) time.Duration {
	next := schedule.Next(time.Now())
	return min(schedule.Next(next).Sub(next)/time.Duration(tenants), time.Second)
}

// rota runs one tenant's polls, one at a time. Whatever falls due during a poll
// is served by one more.
type rota struct {
	*Service
	poller *poller.Poller
	log    *zap.Logger
	faults *fault.Log
	delay  time.Duration
	due    chan struct{}
	// sweepDue is when a sweep last fell due, in Unix seconds.
	sweepDue atomic.Int64
}

func (r *rota) wake() {
	select {
	case r.due <- struct{}{}:
	default:
	}
}

func (r *rota) wakeToSweep() {
	r.sweepDue.Store(time.Now().Unix())
	r.wake()
}

func (r *rota) run(ctx context.Context) {
	for ctx.Err() == nil {
		r.poll(ctx)
		select {
		case <-r.due:
			_ = retry.Sleep(ctx, r.delay) // The loop's condition sees a stop.
		case <-ctx.Done():
		}
	}
}

func (r *rota) poll(ctx context.Context) {
	var counts poller.Counts
	state, err := r.store.Tenant(r.poller.API.TenantID)
	if err == nil {
		sweep := r.sweepDue.Load() > max(state.SweptAt.Unix(), 0)
		counts, err = r.poller.Poll(ctx, sweep, pollRetryFor)
	}
	r.metrics.count(r.poller.Name, counts)
	if counts.New > 0 {
		r.log.Info("collected", zap.Int("fetched", counts.Fetched), zap.Int("new", counts.New), zap.Int("late", counts.Late))
	}
	switch {
	case err == nil:
		r.faults.Succeeded()
	case ctx.Err() == nil:
		r.faults.Failed(err)
	}
}
