package sinks

import (
	"context"
	"errors"
	"time"

	"github.com/cenkalti/backoff/v5"
	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/transform"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/platform/fault"
	"auditshipper/internal/platform/retry"
)

const (
	// A batch is large enough that the syncs around it cost little.
	batchEvents = 20_000
	batchBytes  = 8 << 20
	// stopGrace is how long a write may go on after a stop. One that is cut off is
	// sent again, and some sinks then store it twice.
	stopGrace = 2 * time.Second
)

// Loop moves one sink's backlog from the spool to the sink.
type Loop struct {
	Options
	name   string
	sink   Sink
	store  *checkpoint.Store
	stats  *Stats
	log    *zap.Logger
	faults *fault.Log
	pauses *backoff.ExponentialBackOff

	maxEvents, maxBytes int
	transformer         *transform.Transformer
	// These two keep the memory of one prepared batch for the next.
	preparedEvents []audit.Event
	preparers      []*preparer
	// sentAhead holds the probe events that were delivered before their batch.
	sentAhead map[audit.ID]bool
	// yieldTurn is that of the batch under way.
	yieldTurn func()
}

// NewLoop returns the loop for the sink with the given name.
func NewLoop(name string, sink Sink, store *checkpoint.Store, stats *Stats, log *zap.Logger) *Loop {
	l := &Loop{
		name: name, sink: sink, store: store, stats: stats, log: log,
		faults: fault.NewLog(log, "delivery"), pauses: retry.NewBackoff(),
		maxEvents: batchEvents, maxBytes: batchBytes, sentAhead: map[audit.ID]bool{}, yieldTurn: func() {},
	}
	if limited, ok := unwrap(sink).(Limited); ok {
		l.maxEvents, l.maxBytes = limited.Limit()
	}
	return l
}

// Run delivers until ctx ends, and never gives up. The cursor moves only
// behind events that the sink has taken, that its rules leave out, or that are kept as dead letters.
func (l *Loop) Run(ctx context.Context) {
	writes, cutOff := context.WithCancel(context.WithoutCancel(ctx))
	defer cutOff()
	defer context.AfterFunc(ctx, func() { _ = retry.Sleep(writes, stopGrace); cutOff() })()

	if l.Turns == nil {
		l.Turns = NewTurns()
	}
	l.transformer = transform.New(l.Rules)
	l.stats.succeeded()
	if l.Chat != nil {
		l.postMessages(ctx, writes)
		return
	}
	for starting := true; ctx.Err() == nil && l.awaitRoom(ctx); starting = false {
		changed := l.store.CursorChanged(l.name)
		// Whatever is wrong with the cursor, reading the batch reports.
		if cursor, err := l.store.Cursor(l.name); err != nil || cursor.Backlog > 0 {
			// What an earlier loop left has waited already, and each reload would make it wait anew.
			if !starting && l.linger(ctx) {
				// These events would be written by now, had they not lingered. So they get the stop's grace.
				l.deliverNext(writes, writes)
				return
			}
			l.deliverNext(ctx, writes)
			continue
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

func (l *Loop) deliverNext(ctx, writes context.Context) {
	mine, ok := l.Turns.take(ctx)
	if !ok {
		return
	}
	defer mine.end()
	l.yieldTurn = mine.yield
	maxEvents, maxBytes := l.batchLimits()
	if ctx.Err() == nil && l.retryUntilDone(ctx, func() error { return l.store.Read(l.name, maxEvents, maxBytes, mine.batch) }) && len(mine.batch.Events) > 0 {
		l.deliver(ctx, writes, mine.batch)
	}
}

func (l *Loop) deliver(ctx, writes context.Context, batch *checkpoint.Batch) {
	rest := l.newShipment(batch)
	for len(rest.waiting) > 0 {
		sent := l.retryUntilDone(ctx, func() error {
			before := rest.waiting.eventCount()
			err := rest.sendNext(writes)
			if rest.waiting.eventCount() < before {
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
	l.acknowledge(ctx, batch, len(batch.Events)-rest.filtered-len(rest.rejected), rest.filtered, rest.rejected)
}

// acknowledge moves the cursor behind the batch. It returns false once ctx has ended.
func (l *Loop) acknowledge(ctx context.Context, batch *checkpoint.Batch, delivered, filtered int, rejected []checkpoint.DeadLetter) bool {
	// Whoever sees the cursor move must also see the counts.
	l.stats.Delivered.Add(int64(delivered))
	l.stats.Filtered.Add(int64(filtered))
	l.stats.Rejected.Add(int64(len(rejected)))
	if !l.retryUntilDone(ctx, func() error { return l.store.Acknowledge(batch, rejected) }) {
		return false
	}
	l.faults.Succeeded()
	l.pauses.Reset()
	l.stats.succeeded()
	if len(rejected) > 0 && l.stats.shouldLogRejection() {
		l.log.Warn("the sink rejects events, which are kept as dead letters; see `auditshipper dead-letters list`",
			zap.Int("events", len(rejected)), zap.String("reason", rejected[0].Reason))
	}
	return true
}

// retryUntilDone repeats a step until it succeeds, or returns false once ctx has ended.
func (l *Loop) retryUntilDone(ctx context.Context, step func() error) bool {
	for {
		err := step()
		if err == nil || ctx.Err() != nil {
			return err == nil
		}
		l.yieldTurn() // A sink that fails keeps no other waiting.
		hurry := l.noteFailure(err)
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

// noteFailure returns a channel that Stats.Hurry closes.
func (l *Loop) noteFailure(err error) <-chan struct{} {
	if l.faults.Failed(err) {
		// The state's own disk may be the fault, and the log has the reason.
		_ = l.store.SetSinkError(l.name, err.Error())
	}
	if errors.Is(err, ErrFatal) && l.OnFatal != nil {
		l.OnFatal(err)
	}
	return l.stats.failed(err)
}
