package sinktest

import (
	"context"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/sinks"
)

// Deliver sends the events through the real loop, and returns those that became dead letters.
func Deliver(t *testing.T, sink sinks.Sink, events []audit.Event) (rejected []sinks.Rejection) {
	loop := startLoop(t, sink)
	defer loop.stop()
	loop.enqueue(events)
	for _, letter := range loop.awaitDeadLetters() {
		index := slices.IndexFunc(events, func(event audit.Event) bool { return event.ID == letter.Event.ID })
		rejected = append(rejected, sinks.Rejection{Index: index, Reason: letter.Reason})
	}
	slices.SortFunc(rejected, func(a, b sinks.Rejection) int { return a.Index - b.Index })
	return rejected
}

const sinkName = "s"

// runningLoop is a delivery loop with a state of its own.
type runningLoop struct {
	t     *testing.T
	store *checkpoint.Store
	stats sinks.Stats
	stop  func()
}

func startLoop(t *testing.T, sink sinks.Sink) *runningLoop {
	store, err := checkpoint.Open(t.TempDir(), zap.NewNop())
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	l := &runningLoop{t: t, store: store, stop: func() {
		cancel()
		running.Wait()
		assert.NoError(t, store.Close())
	}}
	running.Go(func() { sinks.NewLoop(sinkName, sink, store, &l.stats, zap.NewNop()).Run(ctx) })
	return l
}

func (l *runningLoop) enqueue(events []audit.Event) {
	require.NoError(l.t, l.store.Enqueue(sinkName, events))
}

// awaitDeadLetters waits until the backlog is empty, and returns all dead letters.
func (l *runningLoop) awaitDeadLetters() (letters []checkpoint.DeadLetter) {
	var backlog int
	eventually(func() bool {
		cursors, err := l.store.Cursors()
		require.NoError(l.t, err)
		backlog = cursors.Of(sinkName).Backlog
		return backlog == 0
	})
	require.Zero(l.t, backlog, "the sink fails with %v", l.stats.Failure().Err)
	require.NoError(l.t, l.store.DeadLetters(sinkName, func(letter checkpoint.DeadLetter) error {
		letters = append(letters, letter)
		return nil
	}))
	return letters
}
