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
	// The name stays in the config when a shared archive gives way to one for each tenant.
	for _, name := range u.SinkNames() {
		delete(removed, strings.ToLower(name))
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
	queues := queuesOf(slices.DeleteFunc(slices.Clone(u.Sinks), func(sink config.Sink) bool { return !slices.Contains(names, sink.Name) }))
	summary.Tenants = []TenantSummary{}
	summary.Sinks, err = s.runJob(ctx, u, request.RetryFor, queues, func(context.Context) error {
		for _, queue := range queues {
			if _, err := s.store.RetryDeadLetters(queue); err != nil {
				return err
			}
		}
		return nil
	})
	return summary, err
}
