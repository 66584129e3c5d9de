// Package service runs jobs on an open state. Its methods are plain and typed:
// sockets, metrics and schedules belong to the packages that stand on it.
package service

import (
	"context"
	"errors"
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
	archivesink "auditshipper/internal/sinks/archive"
)

// Service is an open state and the config in force. Nothing is collected
// or delivered until a method asks for that.
type Service struct {
	store      *checkpoint.Store
	log        Log
	counter    tenantCounter
	collecting collecting
	// scratch is the folder of an empty state that stands in for a missing one.
	scratch  string
	jobs     atomic.Int32
	fatal    context.Context
	setFatal context.CancelCauseFunc

	// A look at the status takes no lock, so that nothing can keep it waiting.
	setup  atomic.Pointer[setup]
	daemon atomic.Bool
	// These three hold why the last attempt failed, or nil. After deliveryFailure no sink runs.
	reloadRefusal                     atomic.Pointer[reloadRefusal]
	deliveryFailure, heartbeatFailure atomic.Pointer[string]
	conditionTimes                    conditionTimes

	// mu is held while the sinks or the routine start or stop.
	mu sync.Mutex
	// delivery is nil while no sink is open.
	delivery *group
	// routine is nil unless this is the daemon, and routineGroup then runs it.
	routine      Routine
	routineGroup *group
	// sinkStats is by the sink's queue in lower case, and outlives a reload.
	sinkStats map[string]*sinks.Stats
}

// Log is a logger whose level a reload can change.
type Log struct {
	*zap.Logger
	Level zap.AtomicLevel
}

// setup is a config with the pollers and archive managers made from it. A reload
// replaces it whole, and nothing changes it.
type setup struct {
	*config.Config
	pool    *aos.Pool
	gate    *poller.Gate
	pollers []*poller.Poller
	// namesInUse holds the names of Tenants, in lower case.
	namesInUse map[string]bool
	// stats has an entry for each of Sinks.
	stats []*sinks.Stats
	// managers has one too, which is nil unless the sink is an archive.
	managers []*archivesink.Manager
	archives *archivesink.Group
	// indexes gives the place of each of Sinks.
	indexes map[sinkID]int
}

// sinkID tells one of a config's Sinks from the others.
type sinkID struct{ name, tenant string }

// group is a set of goroutines that stop together.
type group struct {
	sync.WaitGroup
	ctx    context.Context
	cancel context.CancelFunc
}

func newGroup(parent context.Context) *group {
	ctx, cancel := context.WithCancel(parent)
	return &group{ctx: ctx, cancel: cancel}
}

func (c *group) stop() {
	c.cancel()
	c.Wait()
}

func (s *Service) newSetup(c *config.Config) *setup {
	u := &setup{Config: c, namesInUse: map[string]bool{}, indexes: map[sinkID]int{}, pool: aos.NewPool(c.MaxRequests), gate: poller.NewGate(s.store, c.SpoolMaxSize, s.log.Logger)}
	for _, tenant := range c.Tenants {
		u.namesInUse[strings.ToLower(tenant.Name)] = true
		tenant.API.OnReply = func(status int) { s.counter.addReply(tenant.Name, status) }
		u.pollers = append(u.pollers, poller.New(tenant, u.pool, s.store, u.gate, s.log.Logger))
	}
	for i, sink := range c.Sinks {
		u.indexes[sinkID{sink.Name, sink.Tenant}] = i
		key := strings.ToLower(sink.Queue)
		if s.sinkStats[key] == nil {
			s.sinkStats[key] = &sinks.Stats{}
		}
		u.stats = append(u.stats, s.sinkStats[key])
	}
	u.archives, u.managers = s.newManagers(u)
	return u
}

func (s *Service) current() *setup { return s.setup.Load() }

// Config returns the config that is in force.
func (s *Service) Config() *config.Config { return s.current().Config }

// Log returns the service's logger.
func (s *Service) Log() *zap.Logger { return s.log.Logger }

// StatePath is the state's file, or empty if Inspect found none.
func (s *Service) StatePath() string {
	if s.scratch != "" {
		return ""
	}
	return filepath.Join(s.current().StateDir, checkpoint.FileName)
}

// Ping blocks while the service is stuck in a reload or on the state's disk. It ignores
// an outage of the API or of a sink, which a restart would not fix.
func (s *Service) Ping() {
	s.mu.Lock()
	store := s.store
	s.mu.Unlock()
	store.Ping()
}

// Close lets writes finish, and releases the state. No method may be running.
func (s *Service) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopDelivery()
	s.current().pool.Close()
	return errors.Join(s.store.Close(), os.RemoveAll(s.scratch))
}
