package service

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config"
	"auditshipper/internal/config/setting"
)

// DeadLetter is an event that a sink rejected, and why.
type DeadLetter struct {
	Sink     string          `json:"sink"`
	Reason   string          `json:"reason"`
	Rejected time.Time       `json:"rejected"`
	ID       string          `json:"id"`
	Tenant   string          `json:"tenant"`
	Time     time.Time       `json:"time"`
	Record   json.RawMessage `json:"record"`
}

// DeadLetters lists those of the wanted sinks, or of all. It covers sinks that
// have left the config too.
func (s *Service) DeadLetters(ctx context.Context, wanted []string, emit func(DeadLetter)) error {
	names, err := s.sinksWithDeadLetters(wanted)
	for i := 0; i < len(names) && err == nil; i++ {
		err = s.store.DeadLetters(names[i], func(letter checkpoint.DeadLetter) error {
			event := letter.Event
			emit(DeadLetter{names[i], letter.Reason, letter.Rejected, event.ID.String(), event.Tenant, event.Time, event.Record})
			return context.Cause(ctx)
		})
	}
	return err
}

// sinksWithDeadLetters chooses among the config's sinks and those that have left it.
func (s *Service) sinksWithDeadLetters(wanted []string) ([]string, error) {
	u := s.current()
	removed, err := s.removedSinks(u.Config)
	if err != nil {
		return nil, err
	}
	return choose("sink", wanted, slices.Concat(u.SinkNames(), slices.Sorted(maps.Keys(removed))))
}

// Dropped is how many dead letters of a sink were given up.
type Dropped struct {
	Sink        string `json:"sink"`
	DeadLetters int    `json:"dead_letters"`
}

// DropDeadLetters deletes those of the wanted sinks for good. It never means all sinks.
func (s *Service) DropDeadLetters(_ context.Context, wanted []string) (dropped []Dropped, err error) {
	if len(wanted) == 0 {
		return nil, fmt.Errorf("%w: name the sink with --sink", ErrUsage)
	}
	names, err := s.sinksWithDeadLetters(wanted)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		count, err := s.store.DropDeadLetters(name)
		if err != nil {
			return dropped, err
		}
		dropped = append(dropped, Dropped{name, count})
		s.log.Info("dropped dead letters", zap.String("sink", name), zap.Int("dead_letters", count))
	}
	return dropped, nil
}

// RetryRequest asks for the dead letters of some sinks, or of all, to be sent again.
type RetryRequest struct {
	Sinks    []string      `json:"sinks"`
	RetryFor time.Duration `json:"retry_for"`
}

// RetryDeadLetters sends them again, and keeps those that are rejected again.
func (s *Service) RetryDeadLetters(ctx context.Context, request RetryRequest) (summary Summary, err error) {
	u, end := s.beginJob()
	defer end()
	names, err := choose("sink", request.Sinks, u.SinkNames())
	if err != nil {
		return summary, err
	}
	summary.Tenants = []TenantSummary{}
	summary.Sinks, err = s.runJob(ctx, u, request.RetryFor, names, func(context.Context) error {
		for _, name := range names {
			if _, err := s.store.RetryDeadLetters(name); err != nil {
				return err
			}
		}
		return nil
	})
	return summary, err
}

// Forgotten is what was dropped for a sink.
type Forgotten struct {
	Sink        string `json:"sink"`
	Backlog     int    `json:"backlog"`
	DeadLetters int    `json:"dead_letters"`
}

// ForgetSink drops what the state keeps for a sink that has left the config.
func (s *Service) ForgetSink(_ context.Context, name string) (forgotten Forgotten, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.Config()
	// A daemon keeps a sink with a backlog, even though its file has dropped it.
	running := s.routine != nil && hasSink(c, name)
	if running {
		c, err = config.Load(c.Path)
		if err != nil {
			return forgotten, err
		}
	}
	if hasSink(c, name) {
		return forgotten, fmt.Errorf("%w: the sink %s is still in %s; remove it there first", ErrUsage, name, c.Path)
	}
	cursors, err := s.store.Cursors()
	if err != nil {
		return forgotten, err
	}
	if _, known := cursors[strings.ToLower(name)]; !known && !running {
		return forgotten, fmt.Errorf("%w: the state knows no sink %q; `auditshipper status` lists those with a backlog", ErrUsage, name)
	}
	forget := func() error {
		had, err := s.store.Forget(name)
		if err == nil {
			forgotten = Forgotten{name, had.Backlog, had.DeadLetters}
			s.log.Info("forgot a sink", zap.String("sink", name), zap.Int("backlog", had.Backlog), zap.Int("dead_letters", had.DeadLetters))
		}
		return err
	}
	if running {
		err = s.switchTo(c, forget)
	} else {
		err = forget()
	}
	return forgotten, err
}

func hasSink(c *config.Config, name string) bool {
	_, err := setting.Find(name, c.SinkNames())
	return err == nil
}
