package service

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.uber.org/zap"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config"
)

// Forgotten is what was dropped for a sink.
type Forgotten struct {
	Sink        string `json:"sink"`
	Backlog     int    `json:"backlog"`
	DeadLetters int    `json:"dead_letters"`
}

// ForgetSink drops what the state keeps for a sink that has left the config. The name may also be one tenant's queue.
func (s *Service) ForgetSink(_ context.Context, name string) (forgotten Forgotten, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.Config()
	isMeant := func(queue string) bool {
		return strings.EqualFold(queue, name) || strings.EqualFold(checkpoint.SinkOfQueue(queue), name)
	}
	// A daemon keeps a sink with a backlog, even though its file has dropped it.
	running := s.routine != nil && slices.ContainsFunc(queuesOf(c.Sinks), isMeant)
	if running {
		c, err = config.Load(c.Path)
		if err != nil {
			return forgotten, err
		}
	}
	cursors, err := s.store.Cursors()
	if err != nil {
		return forgotten, err
	}
	_, isKnown := cursors[strings.ToLower(name)]
	inUse := slices.DeleteFunc(queuesOf(c.Sinks), func(queue string) bool { return !isMeant(queue) })
	queues := slices.DeleteFunc(slices.Sorted(maps.Keys(cursors)), func(queue string) bool { return !isMeant(queue) })
	switch {
	case len(inUse) > 0 && (strings.EqualFold(inUse[0], name) || !isKnown):
		return forgotten, fmt.Errorf("%w: the sink %s is still in %s; remove it there first", ErrUsage, name, c.Path)
	case len(inUse) > 0:
		queues = []string{name} // It was one shared archive, and is now one for each tenant.
	case len(queues) == 0 && !running:
		return forgotten, fmt.Errorf("%w: the state knows no sink %q; `auditshipper status` lists those with a backlog", ErrUsage, name)
	case !isKnown:
		queues = append(queues, name) // A running sink may get its first events at any time.
	}
	forget := func() error {
		forgotten.Sink = name
		for _, queue := range queues {
			had, err := s.store.Forget(queue)
			if err != nil {
				return err
			}
			forgotten.Backlog, forgotten.DeadLetters = forgotten.Backlog+had.Backlog, forgotten.DeadLetters+had.DeadLetters
		}
		s.log.Info("forgot a sink", zap.String("sink", name), zap.Int("backlog", forgotten.Backlog), zap.Int("dead_letters", forgotten.DeadLetters))
		return nil
	}
	if running {
		err = s.switchTo(c, forget)
	} else {
		err = forget()
	}
	return forgotten, err
}
