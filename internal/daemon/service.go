// Package daemon joins the state, the pollers and the sinks into one service,
// and runs it on a schedule or for one job.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"go.uber.org/zap"

	"auditshipper/internal/aos"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config"
	"auditshipper/internal/poller"
	"auditshipper/internal/setting"
	"auditshipper/internal/sinks"
)

// Service is an open state and what a config makes of it. Nothing is collected
// or delivered until a method asks for that.
type Service struct {
	store *checkpoint.Store
	log   *zap.Logger

	mu    sync.Mutex
	setup *setup
	// delivery is nil while no sink is open.
	delivery *crew
	// sinkStats is by the sink's name in lower case, and outlives a reload.
	sinkStats map[string]*sinks.Stats
}

// setup is what one config makes. It does not change.
type setup struct {
	*config.Config
	pool    *aos.Pool
	gate    *poller.Gate
	pollers []*poller.Poller
	// stats has an entry for each of Sinks.
	stats []*sinks.Stats
}

// crew is goroutines that stop together.
type crew struct {
	sync.WaitGroup
	ctx    context.Context
	cancel context.CancelFunc
}

func newCrew(parent context.Context) *crew {
	ctx, cancel := context.WithCancel(parent)
	return &crew{ctx: ctx, cancel: cancel}
}

func (c *crew) stop() {
	c.cancel()
	c.Wait()
}

// Open takes the state for this process alone.
func Open(c *config.Config, log *zap.Logger) (*Service, error) {
	store, err := checkpoint.Open(c.StateDir, log)
	if err != nil {
		return nil, err
	}
	s := &Service{store: store, log: log, sinkStats: map[string]*sinks.Stats{}}
	s.setup = s.newSetup(c)
	return s, nil
}

func (s *Service) newSetup(c *config.Config) *setup {
	for _, warning := range c.Warnings {
		s.log.Warn(warning)
	}
	u := &setup{Config: c, pool: aos.NewPool(c.MaxRequests), gate: poller.NewGate(s.store, c.SpoolMaxSize, s.log)}
	for _, tenant := range c.Tenants {
		u.pollers = append(u.pollers, poller.New(tenant, u.pool, s.store, u.gate, s.log))
	}
	for _, sink := range c.Sinks {
		key := strings.ToLower(sink.Name)
		if s.sinkStats[key] == nil {
			s.sinkStats[key] = &sinks.Stats{}
		}
		u.stats = append(u.stats, s.sinkStats[key])
	}
	return u
}

func (s *Service) current() *setup {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.setup
}

// Close lets writes finish, and releases the state. No method may be running.
func (s *Service) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopDelivery()
	s.setup.pool.Close()
	return s.store.Close()
}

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

// ErrUsage marks a request that names something that is not there.
var ErrUsage = errors.New("wrong usage")

// pollersNamed returns all pollers where names is empty.
func (u *setup) pollersNamed(names []string) ([]*poller.Poller, error) {
	if len(names) == 0 {
		return u.pollers, nil
	}
	var chosen []*poller.Poller
	for _, name := range names {
		i, err := setting.Find(name, u.TenantNames())
		if err != nil {
			return nil, fmt.Errorf("%w: the tenant %w", ErrUsage, err)
		}
		if !slices.Contains(chosen, u.pollers[i]) {
			chosen = append(chosen, u.pollers[i])
		}
	}
	return chosen, nil
}

func (u *setup) sinkNamed(name string) (config.Sink, error) {
	i, err := setting.Find(name, u.SinkNames())
	if err != nil {
		return config.Sink{}, fmt.Errorf("%w: the sink %w", ErrUsage, err)
	}
	return u.Sinks[i], nil
}
