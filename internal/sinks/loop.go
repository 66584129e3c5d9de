package sinks

import (
	"context"
	"errors"
	"time"

	"github.com/cenkalti/backoff/v5"
	"go.uber.org/zap"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/fault"
	"auditshipper/internal/retry"
)

const (
	// A batch is large enough that the syncs around it cost little.
	batchEvents = 20_000
	batchBytes  = 10 << 20
	// grace is how long a write may go on after a stop. One that is cut off is
	// sent again, which some sinks cannot tell from new events.
	grace = 2 * time.Second
	// A Lingering sink's batch grows until a lull, but not for longer than longestLinger.
	lull, longestLinger = time.Second, 5 * time.Second
)

// Loop moves one sink's backlog from the spool to the sink.
type Loop struct {
	name   string
	sink   Sink
	store  *checkpoint.Store
	stats  *Stats
	log    *zap.Logger
	faults *fault.Log
	pauses *backoff.ExponentialBackOff

	mostEvents, mostBytes int
}

// NewLoop returns the loop for the sink with the given name.
func NewLoop(name string, sink Sink, store *checkpoint.Store, stats *Stats, log *zap.Logger) *Loop {
	l := &Loop{
		name: name, sink: sink, store: store, stats: stats, log: log,
		faults: fault.NewLog(log, "delivery"), pauses: retry.NewBackoff(),
		mostEvents: batchEvents, mostBytes: batchBytes,
	}
	if limited, ok := sink.(Limited); ok {
		l.mostEvents, l.mostBytes = limited.Limit()
	}
	return l
}

// Run delivers until ctx ends, and never gives up. The cursor moves only
// behind events that the sink has taken or that are kept as dead letters.
func (l *Loop) Run(ctx context.Context) {
	writes, cutOff := context.WithCancel(context.WithoutCancel(ctx))
	defer cutOff()
	defer context.AfterFunc(ctx, func() { _ = retry.Sleep(writes, grace); cutOff() })()

	l.stats.succeeded()
	var batch checkpoint.Batch
	for ctx.Err() == nil {
		l.linger(ctx)
		changed := l.store.Changed()
		if !l.persist(ctx, func() error { return l.store.Read(l.name, l.mostEvents, l.mostBytes, &batch) }) {
			return
		}
		if len(batch.Events) > 0 {
			l.deliver(ctx, writes, &batch)
			continue
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

// linger returns at once unless a small batch waits for a Lingering sink.
func (l *Loop) linger(ctx context.Context) {
	if _, lingers := l.sink.(Lingering); !lingers {
		return
	}
	const fullBatch, glance = 8000, 20 * time.Millisecond
	began := time.Now()
	for backlog, grew := 0, began; time.Since(grew) < lull && time.Since(began) < longestLinger; {
		cursors, err := l.store.Cursors()
		cursor := cursors.Of(l.name)
		if err != nil || cursor.Backlog == 0 || cursor.Backlog >= fullBatch || cursor.Next < l.stats.awaited.Load() || retry.Sleep(ctx, glance) != nil {
			return
		}
		if cursor.Backlog > backlog {
			backlog, grew = cursor.Backlog, time.Now()
		}
	}
}

func (l *Loop) deliver(ctx, writes context.Context, batch *checkpoint.Batch) {
	rest := shipment{waiting: batch.Events, mostEvents: l.mostEvents, mostBytes: l.mostBytes}
	for len(rest.waiting) > 0 {
		sent := l.persist(ctx, func() error {
			before := len(rest.waiting)
			err := rest.sendNext(writes, l.sink, journal{l.store, batch})
			if len(rest.waiting) < before {
				// A busy sink that takes some of each batch is slow, not down.
				l.pauses.Reset()
				l.stats.succeeded()
			}
			return err
		})
		if !sent {
			return
		}
	}
	// Whoever sees the cursor move must also see the counts.
	l.stats.Delivered.Add(int64(len(batch.Events) - len(rest.rejected)))
	l.stats.Rejected.Add(int64(len(rest.rejected)))
	if !l.persist(ctx, func() error { return l.store.Acknowledge(batch, rest.rejected) }) {
		return
	}
	l.faults.Succeeded()
	l.pauses.Reset()
	l.stats.succeeded()
	if len(rest.rejected) > 0 && l.stats.rejectionIsNews() {
		l.log.Warn("the sink rejects events, which are kept as dead letters; see `auditshipper dead-letters list`",
			zap.Int("events", len(rest.rejected)), zap.String("reason", rest.rejected[0].Reason))
	}
}

// persist repeats a step until it succeeds, or returns false once ctx has ended.
func (l *Loop) persist(ctx context.Context, step func() error) bool {
	for {
		err := step()
		if err == nil || ctx.Err() != nil {
			return err == nil
		}
		if l.faults.Failed(err) {
			// The state's own disk may be the fault, and the log has the reason.
			_ = l.store.SetSinkError(l.name, err.Error())
		}
		hurry := l.stats.failed(err)
		pause := l.pauses.NextBackOff()
		if throttled, ok := errors.AsType[*Throttled](err); ok && throttled.Pause > 0 {
			pause, hurry = max(pause, throttled.Pause), nil
		}
		select {
		case <-time.After(pause):
		case <-hurry:
			l.pauses.Reset()
		case <-ctx.Done():
			return false
		}
	}
}

type journal struct {
	store *checkpoint.Store
	batch *checkpoint.Batch
}

func (j journal) Note() []byte           { return j.batch.Note }
func (j journal) Save(note []byte) error { return j.store.SaveNote(j.batch, note) }
