package daemon

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.uber.org/zap"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config"
	"auditshipper/internal/setting"
	"auditshipper/internal/sinks"
)

// deliver starts the sinks, unless they are running.
func (s *Service) deliver() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.delivery != nil {
		return nil
	}
	return s.startDelivery(s.setup)
}

func (s *Service) startDelivery(u *setup) error {
	if err := s.refuseAbandonedBacklog(u.Config); err != nil {
		return err
	}
	for _, warning := range u.Warnings {
		s.log.Warn(warning)
	}
	delivery := newCrew(context.Background())
	for i, configured := range u.Sinks {
		log := s.log.With(zap.String("sink", configured.Name))
		sink, err := configured.Open(sinks.Env{Log: log, Shortened: &u.stats[i].Shortened})
		if err != nil {
			delivery.stop()
			return fmt.Errorf("cannot open the sink %s: %w", configured.Name, err)
		}
		delivery.Go(func() {
			sinks.NewLoop(configured.Name, sink, s.store, u.stats[i], log).Run(delivery.ctx)
			if err := sink.Close(); err != nil {
				log.Debug("closing the sink failed", zap.Error(err))
			}
		})
	}
	s.delivery = delivery
	return nil
}

func (s *Service) stopDelivery() {
	if s.delivery != nil {
		s.delivery.stop()
		s.delivery = nil
	}
}

// removedSinks returns the cursors of sinks that have left the config with
// events still in the state.
func (s *Service) removedSinks(c *config.Config) (checkpoint.Cursors, error) {
	cursors, err := s.store.Cursors()
	for _, sink := range c.Sinks {
		delete(cursors, strings.ToLower(sink.Name))
	}
	maps.DeleteFunc(cursors, func(_ string, cursor checkpoint.Cursor) bool { return cursor.Backlog+cursor.DeadLetters == 0 })
	return cursors, err
}

func (s *Service) refuseAbandonedBacklog(c *config.Config) error {
	removed, err := s.removedSinks(c)
	var problems []string
	for _, name := range slices.Sorted(maps.Keys(removed)) {
		if backlog := removed[name].Backlog; backlog > 0 {
			problems = append(problems, fmt.Sprintf("%s: sinks: %q has left the config while %d events wait for it; put it back, or drop them with `auditshipper forget-sink %s`",
				c.Path, name, backlog, name))
		}
	}
	if err == nil && problems != nil {
		return &setting.Error{Problems: problems}
	}
	return err
}
