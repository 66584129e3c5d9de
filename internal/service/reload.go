package service

import (
	"errors"
	"slices"

	"go.uber.org/zap"

	"auditshipper/internal/config"
)

// reloadRefusal is why a reload failed.
type reloadRefusal struct {
	reason string
	// ofEdit is whether the file had been edited. Undoing the edit then ends the condition.
	ofEdit bool
}

// Reload reads the config's file again, and restarts the routine under it.
// After an error the old config runs on.
func (s *Service) Reload() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.routine == nil {
		return ErrStopping
	}
	if err := s.store.PutBack(); err != nil {
		s.log.Error("cannot write the removed state back", zap.Error(err))
	}
	next, err := config.Load(s.Config().Path)
	if err == nil {
		err = s.switchTo(next, func() error { return nil })
	}
	if err == nil {
		return nil
	}
	s.reloadRefusal.Store(&reloadRefusal{err.Error(), s.Config().HasChanged()})
	if s.deliveryFailure.Load() != nil {
		s.log.Error("the config was not reloaded, and the old one's sinks cannot start either; events wait until a reload works", zap.Error(err))
	} else {
		s.log.Error("the config was not reloaded, so the old one keeps running", zap.Error(err))
	}
	return err
}

// switchTo stops the routine and the sinks, calls between, and restarts them under the
// next config. If that fails, it restarts them under the old one. The caller holds mu.
func (s *Service) switchTo(next *config.Config, between func() error) error {
	old := s.current()
	if s.jobs.Load() > 0 && !sameRouting(old.Config, next) {
		return errors.New("the sinks cannot change while a command such as backfill is feeding them; try again when it has finished")
	}
	if next.StateDir != old.StateDir || next.Listen != old.Listen || next.Log.Format != old.Log.Format {
		s.log.Warn("state_dir, listen and log.format change only at a restart")
		next.StateDir, next.Listen, next.Log.Format = old.StateDir, old.Listen, old.Log.Format
	}
	s.routineGroup.stop()
	s.stopDelivery()
	defer s.startRun()

	u := s.newSetup(next)
	err := between()
	if err == nil {
		err = s.startDelivery(u)
	}
	if err != nil {
		restartErr := s.startDelivery(old)
		if restartErr != nil {
			s.deliveryFailure.Store(new("no sink is running since a failed reload, so reload again: " + restartErr.Error()))
		}
		return errors.Join(err, restartErr)
	}
	s.setup.Store(u)
	s.reloadRefusal.Store(nil)
	old.pool.Close()
	s.counter.keepOnly(u.TenantNames())
	s.log.Info("reloaded the config", zap.Int("tenants", len(u.Tenants)), zap.Int("sinks", len(u.SinkNames())))
	return s.log.Level.UnmarshalText([]byte(next.Log.Level))
}

func sameRouting(a, b *config.Config) bool {
	return slices.EqualFunc(a.Sinks, b.Sinks, func(x, y config.Sink) bool { return x.Queue == y.Queue && slices.Equal(x.Tenants, y.Tenants) })
}
