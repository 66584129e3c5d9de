package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"sync"
	"time"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/condition"
	"auditshipper/internal/platform/durable"
)

// Status gathers the one list of conditions. The tenants' come from their pollers, an
// archive's from its manager, and the rest from this file.

// stateConditions is apart from the others, since it needs no readable state.
func (s *Service) stateConditions(u *setup) (list condition.List) {
	// A full disk comes first, since a removed state cannot be written back to it.
	if durable.IsFull(filepath.Join(u.StateDir, checkpoint.FileName)) {
		list = append(list, condition.NewError(condition.DiskFull, "the disk of "+u.StateDir+" is full",
			"Make room on it, but keep "+checkpoint.FileName+". Collecting then goes on where it stopped"))
	}
	if lost := s.store.Lost(); errors.Is(lost, checkpoint.ErrRemoved) {
		list = append(list, condition.NewError(condition.StateLost, lost.Error(),
			"Run `auditshipper reload`, which writes the state back. So does a normal stop, whereas a kill would lose it"))
	} else if lost != nil {
		list = append(list, condition.NewError(condition.StateLost, lost.Error(), "Restart auditshipper. Some sinks then get events twice"))
	}
	if u.gate.Full() {
		list = append(list, spoolFull())
	}
	return list
}

func spoolFull() condition.Condition {
	return condition.NewError(condition.SpoolFull, "the spool is full, so collecting pauses", "Fix the sink that has a backlog, retry or drop dead letters, or raise spool.max_size")
}

// processConditions are those that only a running process can have.
func (s *Service) processConditions(u *setup) (list condition.List) {
	edited := s.isDaemon() && u.HasChanged()
	if refusal := s.reloadRefusal.Load(); refusal != nil && (edited || !refusal.ofEdit) {
		list = append(list, condition.NewWarning(condition.ConfigNotLoaded, "the last reload was refused: "+display.Line(refusal.reason), "Correct "+u.Path+", and run `auditshipper reload`"))
	} else if edited {
		list = append(list, condition.NewWarning(condition.ConfigNotLoaded, u.Path+" has changed since the daemon read it, so the change is not in force", "Run `auditshipper reload`"))
	}
	if failure := s.heartbeatFailure.Load(); failure != nil && u.Heartbeat != nil {
		list = append(list, condition.NewWarning(condition.HeartbeatFailing, *failure, "Check heartbeat_url, and whether this host can reach it"))
	}
	return list
}

func (s SinkStatus) deadLetterConditions() condition.List {
	if s.DeadLetters == 0 {
		return nil
	}
	return condition.List{condition.NewError(condition.DeadLetters, fmt.Sprintf("sink %s has dead letters: %d", s.Name, s.DeadLetters),
		fmt.Sprintf("See why with `auditshipper dead-letters list --sink %s`. Then run `auditshipper dead-letters retry`, or `drop` to give them up", s.Name)).OfSink(s.Name)}
}

// conditionTimes remembers when each condition was first noticed, by its title.
type conditionTimes struct {
	mu    sync.Mutex
	times map[string]time.Time
	// saved is what the state has.
	saved map[string]time.Time
}

// stamp sets Since in each condition, and forgets those that have ended.
func (t *conditionTimes) stamp(store *checkpoint.Store, list condition.List) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.times == nil {
		t.saved, _ = store.ConditionTimes() // Without them, each counts from now.
		t.times = t.saved
	}
	now, times := time.Now().UTC().Truncate(time.Second), map[string]time.Time{}
	for i := range list {
		title := list[i].Title()
		list[i].Since = cmp.Or(t.times[title], list[i].Since, now)
		times[title] = list[i].Since
	}
	t.times = times
}

// save lets the next process know. The state's disk may be the very thing that is wrong, so a failure only leads to another try.
func (t *conditionTimes) save(store *checkpoint.Store) {
	t.mu.Lock()
	times, changed := t.times, !maps.Equal(t.times, t.saved)
	t.mu.Unlock()
	if changed && store.SetConditionTimes(times) == nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.saved = times
	}
}

// watch lists the conditions for a process that collects, and so may write to the state.
func (s *Service) watch(u *setup) (condition.List, error) {
	status, err := s.status(u)
	if err == nil {
		s.conditionTimes.save(s.store)
	}
	return status.Conditions, err
}

// heartbeat tells the outside monitor, if there is one, that no error holds.
func (s *Service) heartbeat(ctx context.Context, u *setup) {
	if u.Heartbeat == nil {
		return
	}
	err := u.Heartbeat.Ping(ctx)
	if err == nil {
		s.heartbeatFailure.Store(nil)
	} else if ctx.Err() == nil {
		s.heartbeatFailure.Store(new(err.Error()))
	}
}

// Conditions lists what is wrong now.
func (r Run) Conditions() (condition.List, error) { return r.service.watch(r.setup) }

// SendHeartbeat tells the outside monitor, if there is one, that no error holds.
func (r Run) SendHeartbeat(ctx context.Context) { r.service.heartbeat(ctx, r.setup) }
