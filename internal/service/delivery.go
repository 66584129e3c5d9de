package service

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/sinks"
)

// deliver starts the sinks, unless they are running.
func (s *Service) deliver() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.delivery != nil {
		return nil
	}
	return s.startDelivery(s.current())
}

func (s *Service) startDelivery(u *setup) error {
	if err := s.refuseUnsafe(u.Config); err != nil {
		return err
	}
	for _, warning := range u.Warnings {
		s.log.Warn(warning)
	}
	owners, err := s.owners(u)
	if err != nil {
		return err
	}
	delivery, archiveTurns := newGroup(context.Background()), sinks.NewTurns()
	for i, configured := range u.Sinks {
		log := sinks.LogOf(s.log.Logger, configured.Name, configured.Tenant)
		options := s.loopOptions(u, configured, owners)
		if configured.Archive != nil {
			options.Turns = archiveTurns
		}
		sink, err := u.openSink(i, log)
		if err != nil {
			delivery.stop()
			return fmt.Errorf("cannot open the sink %s: %w", configured.Name, err)
		}
		delivery.Go(func() {
			loop := sinks.NewLoop(configured.Queue, sink, s.store, u.stats[i], log)
			loop.Options = options
			loop.Run(delivery.ctx)
			if err := sink.Close(); err != nil {
				log.Debug("closing the sink failed", zap.Error(err))
			}
		})
	}
	s.delivery = delivery
	s.deliveryFailure.Store(nil)
	return nil
}

// openSink opens one of Sinks. An archive's sink is its manager.
func (u *setup) openSink(i int, log *zap.Logger) (sinks.Sink, error) {
	if manager := u.managers[i]; manager != nil {
		return manager, nil
	}
	searchCommand := func(tenants []string) (string, bool) { return u.SearchCommand(u.Sinks[i].Name, tenants) }
	return u.Sinks[i].Open(sinks.Env{Log: log, Shortened: &u.stats[i].Shortened, SearchCommand: searchCommand})
}

// loopOptions needs the owners, since an event carries the name that its tenant had when it was collected.
func (s *Service) loopOptions(u *setup, sink config.Sink, owners map[string]string) sinks.Options {
	currentName := func(name string) string { return cmp.Or(owners[strings.ToLower(name)], name) }
	options := sinks.Options{
		Rules: sink.Rules, Chat: sink.Chat, SpoolLimit: u.SpoolMaxSize,
		// Collecting that waits for room in the spool may be waiting for this very sink.
		Collecting: func(name string) bool { return s.collecting.has(name) && !u.gate.Full() },
		MinLinger:  s.minLinger(u, sink),
		OnFatal:    func(err error) { s.setFatal(fmt.Errorf("the sink %s: %w", sink.Name, err)) },
	}
	options.Rules.CurrentName = currentName
	// A tenant's own archive needs no check, since its queue goes by the tenant's id.
	if len(sink.Tenants) > 0 && sink.Tenant == "" {
		options.Takes = func(name string) bool { return sink.Takes(currentName(name)) }
	}
	return options
}

// longestLinger is well below the ten minutes after which the alert rules call a sink stalled.
const longestLinger = 5 * time.Minute

// minLinger lets one batch gather the polls of many tenants, since each batch adds two entries to
// an archive's manifest. It waits for a fifth of the interval, or less if a round of polls is shorter.
func (s *Service) minLinger(u *setup, sink config.Sink) func() time.Duration {
	var round time.Duration
	if sink.Tenant == "" {
		round = u.PollSpacing() * time.Duration(len(u.Tenants))
	}
	return func() time.Duration {
		if !s.isDaemon() || s.jobs.Load() > 0 || u.gate.Full() {
			return 0
		}
		return min(timespec.IntervalOf(u.Schedule)/5, round, longestLinger)
	}
}

// Fatal ends once a sink has failed in a way that only a restart can
// fix. Its cause says how.
func (s *Service) Fatal() context.Context { return s.fatal }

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
		delete(cursors, strings.ToLower(sink.Queue))
	}
	maps.DeleteFunc(cursors, func(_ string, cursor checkpoint.Cursor) bool { return cursor.Backlog+cursor.DeadLetters == 0 })
	return cursors, err
}

func (s *Service) refuseAbandonedBacklog(c *config.Config) error {
	removed, err := s.removedSinks(c)
	var problems []string
	for _, name := range slices.Sorted(maps.Keys(removed)) {
		if backlog := removed[name].Backlog; backlog > 0 {
			problems = append(problems, fmt.Sprintf("%s: sinks: %s has left the config while %d events wait for it; put it back, or drop them with `auditshipper forget-sink %s`",
				c.Path, describeQueue(c, name), backlog, name))
		}
	}
	if err == nil && problems != nil {
		return &setting.Error{Problems: problems}
	}
	return err
}

// describeQueue says what has left the config.
func describeQueue(c *config.Config, queue string) string {
	if sink, id, isOwn := strings.Cut(queue, "/"); isOwn {
		return fmt.Sprintf("the archive of the tenant %s in %q", id, sink)
	}
	if _, err := c.SinksNamed(queue); err == nil {
		return fmt.Sprintf("the shared archive %q", queue)
	}
	return strconv.Quote(queue)
}
