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

// Routine is the daemon's standing work under one config. It returns once ctx
// has ended and all its work has. A change of config waits for that, so it must
// use its Shift and no method of the Service.
type Routine func(ctx context.Context, shift Shift)

// Shift is what a Routine may do.
type Shift struct {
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
	s.startShift()
	return nil
}

// StopRoutine waits for the routine. The sinks go on until Close.
func (s *Service) StopRoutine() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.shift.stop()
	s.routine, s.shift = nil, nil
}

// startShift needs mu.
func (s *Service) startShift() {
	routine, workers := s.routine, newCrew(context.Background())
	shift := Shift{Config: s.setup.Config, Log: s.log.Logger, service: s, setup: s.setup}
	workers.Go(func() { routine(workers.ctx, shift) })
	s.shift = workers
}

func (s *Service) isDaemon() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.routine != nil
}

// Poll polls one of Tenants.
func (h Shift) Poll(ctx context.Context, tenant int, manner poller.Manner) (poller.Counts, error) {
	counts, err := h.setup.pollers[tenant].Poll(ctx, manner)
	h.service.tally.addRecords(h.Tenants[tenant].Name, counts)
	return counts, err
}

// SweepDue reports whether a sweep should follow the tenant's last poll.
func (h Shift) SweepDue(tenant int) bool { return h.setup.pollers[tenant].SweepDue() }

// Sweep sweeps one of Tenants. It may run beside that tenant's polls.
func (h Shift) Sweep(ctx context.Context, tenant int, manner poller.Manner) (poller.Counts, error) {
	counts, err := h.setup.pollers[tenant].Sweep(ctx, manner)
	h.service.tally.addRecords(h.Tenants[tenant].Name, counts)
	return counts, err
}

// VouchedTime is the latest time that the API has confirmed, or zero.
func (h Shift) VouchedTime() time.Time { return h.service.vouchedTime(h.setup) }
