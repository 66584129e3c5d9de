package sinks_test

import (
	"context"
	"errors"
	"math"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type writeFunc func(context.Context, []audit.Event) error

func (f writeFunc) Write(ctx context.Context, batch sinks.Batch) error { return f(ctx, batch.Events) }
func (writeFunc) Close() error                                         { return nil }

type limited struct {
	writeFunc
	events int
}

func (l limited) Limit() (events, bytes int) { return l.events, 1 << 20 }

// rig is a real state with a backlog, on a fake clock.
type rig struct {
	*testing.T
	store  *checkpoint.Store
	stats  sinks.Stats
	events []audit.Event
	taken  []audit.ID
	// options are those of runFor's loop.
	options sinks.Options
}

func withBacklog(t *testing.T, count int, test func(*rig)) {
	dir, events := t.TempDir(), sinktest.Events(0, count)
	var records []audit.Record
	for _, event := range events {
		record, err := audit.NewScanner(sinktest.Tenant, event.Record).Record()
		require.NoError(t, err)
		records = append(records, record)
	}
	store, err := checkpoint.Open(dir, zap.NewNop())
	require.NoError(t, err)
	require.NoError(t, store.Add(checkpoint.Intake{TenantID: sinktest.Tenant, TenantName: sinktest.Tenant, Sinks: []string{"s"}}, records).Wait())
	require.NoError(t, store.Close())

	synctest.Test(t, func(t *testing.T) {
		store, err := checkpoint.Open(dir, zap.NewNop())
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, store.Close()) })
		test(&rig{T: t, store: store, events: events})
	})
}

// runFor runs the loop for some time on the fake clock, and then stops it.
func (r *rig) runFor(duration time.Duration, sink sinks.Sink) checkpoint.Cursor {
	ctx, cancel := context.WithTimeout(r.Context(), duration)
	defer cancel()
	loop := sinks.NewLoop("s", sink, r.store, &r.stats, zap.NewNop())
	loop.Options = r.options
	loop.Run(ctx)
	cursors, err := r.store.Cursors()
	require.NoError(r, err)
	return cursors.Of("s")
}

func (r *rig) take(_ context.Context, events []audit.Event) error {
	r.taken = append(r.taken, ids(events)...)
	return nil
}

func (r *rig) deadLetters() (letters []checkpoint.DeadLetter) {
	require.NoError(r, r.store.DeadLetters("s", func(letter checkpoint.DeadLetter) error {
		letters = append(letters, letter)
		return nil
	}))
	return letters
}

func ids(events []audit.Event) (list []audit.ID) {
	for _, event := range events {
		list = append(list, event.ID)
	}
	return list
}

func TestFailureHoldsTheCursorAndBacksOff(t *testing.T) {
	withBacklog(t, 10, func(r *rig) {
		before, err := r.store.Cursor("s")
		require.NoError(r, err)
		attempts := 0
		cursor := r.runFor(time.Hour, writeFunc(func(context.Context, []audit.Event) error {
			attempts++
			return errors.New("down")
		}))

		assert.Equal(r, checkpoint.Cursor{Backlog: 10, WaitingSince: before.WaitingSince, LastError: "down"}, cursor)
		assert.InDelta(r, 125, attempts, 40, "about one in 30 s")
		recovered := time.Now()
		assert.Equal(r, checkpoint.Cursor{Next: 1, WaitingSince: recovered.Unix()}, r.runFor(time.Minute, writeFunc(r.take)))
		assert.Equal(r, ids(r.events), r.taken)
	})
}

func TestOnlyUnsentEventsGoAgain(t *testing.T) {
	withBacklog(t, 4, func(r *rig) {
		r.runFor(time.Minute, writeFunc(func(ctx context.Context, events []audit.Event) error {
			if len(events) == 4 {
				return &sinks.Partial{Rejected: []sinks.Rejection{{Index: 0, Reason: "no fit"}}, Unsent: []int{1, 3}, Cause: errors.New("busy")}
			}
			return r.take(ctx, events)
		}))

		assert.Equal(r, []audit.ID{r.events[1].ID, r.events[3].ID}, r.taken)
		assert.Equal(r, "no fit", r.deadLetters()[0].Reason)
		assert.EqualValues(r, 3, r.stats.Delivered.Load())
		assert.EqualValues(r, 1, r.stats.Rejected.Load())
	})
}

func TestLimitedSinkGetsSmallBatches(t *testing.T) {
	withBacklog(t, 2500, func(r *rig) {
		r.runFor(time.Minute, limited{func(ctx context.Context, events []audit.Event) error {
			assert.LessOrEqual(r, len(events), 300)
			return r.take(ctx, events)
		}, 300})

		assert.Equal(r, ids(r.events), r.taken)
	})
}

func TestPauseThatTheDestinationAsksForIsKept(t *testing.T) {
	withBacklog(t, 1, func(r *rig) {
		attempts := 0
		var hurrying sync.WaitGroup
		r.runFor(25*time.Minute, writeFunc(func(context.Context, []audit.Event) error {
			attempts++
			hurrying.Go(func() { <-time.After(time.Second); r.stats.Hurry() })
			return &sinks.Throttled{Pause: 10 * time.Minute, Cause: errors.New("429")}
		}))
		hurrying.Wait()

		assert.Equal(r, 3, attempts)
	})
}

func TestStopWaitsBrieflyForAWrite(t *testing.T) {
	for takes, backlog := range map[time.Duration]int{2 * time.Second: 0, time.Hour: 5} {
		withBacklog(t, 5, func(r *rig) {
			started := time.Now()
			cursor := r.runFor(time.Second, writeFunc(func(ctx context.Context, _ []audit.Event) error {
				select {
				case <-time.After(takes):
				case <-ctx.Done():
				}
				return ctx.Err()
			}))

			assert.Equal(r, backlog, cursor.Backlog)
			assert.LessOrEqual(r, time.Since(started), 3*time.Second)
		})
	}
}

type lingering struct{ writeFunc }

func (lingering) Lingers() {}

func TestLingering(t *testing.T) {
	for name, c := range map[string]struct {
		// leftOver is how many events wait when the loop starts, and backlog how many come just after.
		leftOver, backlog int
		// trickle is how many more events come, 700 ms apart.
		trickle         int
		plain, awaited  bool
		minLinger       time.Duration
		wantWait        time.Duration
		wantFirstEvents int
	}{
		"until a lull":                    {backlog: 1, wantWait: time.Second, wantFirstEvents: 1},
		"while events come":               {backlog: 1, trickle: 2, wantWait: 2400 * time.Millisecond, wantFirstEvents: 3},
		"but not for ever":                {backlog: 1, trickle: 20, wantWait: 5 * time.Second, wantFirstEvents: 8},
		"for the minimum, through a lull": {backlog: 1, trickle: 2, minLinger: 40 * time.Second, wantWait: 40 * time.Second, wantFirstEvents: 3},
		"for the minimum, and no longer":  {backlog: 1, trickle: 20, minLinger: 10 * time.Second, wantWait: 10 * time.Second, wantFirstEvents: 15},
		"until a stop, which writes":      {backlog: 1, trickle: 2, minLinger: time.Hour, wantWait: time.Minute, wantFirstEvents: 3},
		"not over a large batch":          {backlog: 10_000, minLinger: time.Hour, wantFirstEvents: 10_000},
		"not while someone waits":         {backlog: 1, minLinger: time.Hour, awaited: true, wantFirstEvents: 1},
		"not for an ordinary sink":        {backlog: 1, minLinger: time.Hour, plain: true, wantFirstEvents: 1},
		"not again after a reload":        {leftOver: 1, trickle: 20, wantFirstEvents: 1},
	} {
		t.Run(name, func(t *testing.T) {
			withBacklog(t, c.leftOver, func(r *rig) {
				first := c.leftOver + c.backlog
				var feeding sync.WaitGroup
				feeding.Go(func() {
					synctest.Wait()
					assert.NoError(r, r.store.Enqueue("s", sinktest.Events(c.leftOver, c.backlog)))
					for i := range c.trickle {
						<-time.After(700 * time.Millisecond)
						assert.NoError(r, r.store.Enqueue("s", sinktest.Events(first+i, 1)))
					}
				})
				started := time.Now()
				write := writeFunc(func(ctx context.Context, events []audit.Event) error {
					if r.taken == nil {
						assert.InDelta(r, c.wantWait, time.Since(started), float64(50*time.Millisecond))
						assert.Len(r, events, c.wantFirstEvents)
					}
					return r.take(ctx, events)
				})
				var sink sinks.Sink = lingering{write}
				if c.plain {
					sink = write
				}
				if c.awaited {
					r.stats.Await(math.MaxUint64)
				}
				r.options.MinLinger = func() time.Duration { return c.minLinger }
				cursor := r.runFor(time.Minute, sink)
				feeding.Wait()

				assert.Zero(r, cursor.Backlog)
				assert.Equal(r, ids(sinktest.Events(0, first+c.trickle)), r.taken)
			})
		})
	}
}
