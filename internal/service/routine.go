package service

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/config"
	"auditshipper/internal/poller"
)

// ErrStopping ends a job whose process is told to stop.
var ErrStopping = errors.New("the running auditshipper was stopped; nothing is lost, so run this again")

// Routine is the daemon's scheduled work. It returns once ctx has ended and its
// goroutines have stopped. A reload waits for that with the Service locked, so a
// Routine must call only its Run, and never the Service.
type Routine func(ctx context.Context, run Run)

// Run is one run of a Routine. It lasts from the start or a reload until the next
// reload or the stop, and so has one config.
type Run struct {
	*config.Config
	Log *zap.Logger

	service *Service
	setup   *setup
}

// StartRoutine starts the sinks and the routine, which makes this process the daemon.
func (s *Service) StartRoutine(routine Routine) error {
	if err := s.deliver(); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.routine = routine
	s.daemon.Store(true)
	s.startRun()
	return nil
}

// StopRoutine waits for the routine. The sinks go on until Close.
func (s *Service) StopRoutine() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.routineGroup.stop()
	s.routine, s.routineGroup = nil, nil
	s.daemon.Store(false)
}

// startRun runs the routine under the current config. The caller holds mu.
func (s *Service) startRun() {
	routine, workers := s.routine, newGroup(context.Background())
	run := Run{Config: s.Config(), Log: s.log.Logger, service: s, setup: s.current()}
	workers.Go(func() { routine(workers.ctx, run) })
	s.routineGroup = workers
}

func (s *Service) isDaemon() bool { return s.daemon.Load() }

// Poll polls one of Tenants.
func (r Run) Poll(ctx context.Context, tenant int, options poller.Options) (poller.Counts, error) {
	defer r.service.collecting.begin(r.Tenants[tenant].Name)()
	counts, err := r.setup.pollers[tenant].Poll(ctx, options)
	r.service.counter.addRecords(r.Tenants[tenant].Name, counts)
	return counts, err
}

// SweepDue reports whether a sweep should follow the tenant's last poll.
func (r Run) SweepDue(tenant int) bool { return r.setup.pollers[tenant].SweepDue() }

// Sweep sweeps one of Tenants. It may run beside that tenant's polls.
func (r Run) Sweep(ctx context.Context, tenant int, options poller.Options) (poller.Counts, error) {
	defer r.service.collecting.begin(r.Tenants[tenant].Name)()
	counts, err := r.setup.pollers[tenant].Sweep(ctx, options)
	r.service.counter.addRecords(r.Tenants[tenant].Name, counts)
	return counts, err
}

// ConfirmedTime is the latest time that the API has confirmed, or zero.
func (r Run) ConfirmedTime() time.Time { return r.setup.archives.ConfirmedTime() }
