// Package daemon joins the state, the pollers and the sinks into one service,
// and runs it on a schedule or for one job.
package daemon

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"auditshipper/internal/aos"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config"
	"auditshipper/internal/poller"
	"auditshipper/internal/sinks"
)

// Service is an open state and what a config makes of it. Nothing is collected
// or delivered until a method asks for that.
type Service struct {
	store   *checkpoint.Store
	log     Log
	metrics *metrics
	// control is nil while no socket is served.
	control *server
	// scratch is the folder of an empty state that stands in for a missing one.
	scratch string
	jobs    atomic.Int32

	mu    sync.Mutex
	setup *setup
	// delivery is nil while no sink is open, and polling unless this is the daemon.
	delivery, polling *crew
	// sinkStats is by the sink's name in lower case, and outlives a reload.
	sinkStats map[string]*sinks.Stats
}

// Log is a logger whose level a reload can change.
type Log struct {
	*zap.Logger
	Level zap.AtomicLevel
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

// Open takes the state for this process alone, and makes it if there is none.
func Open(c *config.Config, log Log) (*Service, error) { return open(c, c.StateDir, log) }

// Inspect is Open for a command that only looks, and so must not make a state.
func Inspect(c *config.Config, log Log) (*Service, error) {
	if _, err := os.Lstat(filepath.Join(c.StateDir, checkpoint.FileName)); !errors.Is(err, fs.ErrNotExist) {
		return Open(c, log)
	}
	scratch, err := os.MkdirTemp("", "auditshipper-")
	if err != nil {
		return nil, err
	}
	s, err := open(c, scratch, log)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(scratch))
	}
	s.scratch = scratch
	return s, nil
}

func open(c *config.Config, dir string, log Log) (*Service, error) {
	store, err := checkpoint.Open(dir, log.Logger)
	if err != nil {
		return nil, err
	}
	s := &Service{store: store, log: log, metrics: newMetrics(), sinkStats: map[string]*sinks.Stats{}}
	s.setup = s.newSetup(c)
	return s, nil
}

func (s *Service) newSetup(c *config.Config) *setup {
	u := &setup{Config: c, pool: aos.NewPool(c.MaxRequests), gate: poller.NewGate(s.store, c.SpoolMaxSize, s.log.Logger)}
	for _, tenant := range c.Tenants {
		tenant.API.OnReply = s.metrics.requestCounter(tenant.Name)
		u.pollers = append(u.pollers, poller.New(tenant, u.pool, s.store, u.gate, s.log.Logger))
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
	if s.control != nil {
		s.control.stop()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopDelivery()
	s.setup.pool.Close()
	return errors.Join(s.store.Close(), os.RemoveAll(s.scratch))
}

func (u *setup) statePath() string { return filepath.Join(u.StateDir, checkpoint.FileName) }
