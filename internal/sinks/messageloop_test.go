package sinks_test

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/condition"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
)

// channel is a chat sink that notes each message, as "AT: EVENTS +BEGAN -ENDED".
type channel struct {
	start    time.Time
	down     atomic.Bool
	messages []string
}

func newChannel() *channel { return &channel{start: time.Now()} }

func (*channel) Close() error { return nil }

func (c *channel) Write(_ context.Context, batch sinks.Batch) error {
	if c.down.Load() {
		return errors.New("down")
	}
	text := fmt.Sprintf("%s: %d", time.Since(c.start).Truncate(time.Second), batch.Message.Events.Count)
	for _, began := range batch.Message.Began {
		text += " +" + began.Title()
	}
	for _, ended := range batch.Message.Ended {
		text += " -" + ended.Title()
	}
	c.messages = append(c.messages, text)
	return nil
}

func everyMinute() sinks.Options {
	return sinks.Options{Chat: &sinks.Chat{Interval: time.Minute, Conditions: true}}
}

func (r *rig) enqueueAfter(delay time.Duration, first, count int) {
	time.AfterFunc(delay, func() { assert.NoError(r, r.store.Enqueue("s", sinktest.Events(first, count))) })
}

func (r *rig) announceAfter(delay time.Duration, codes ...condition.Code) {
	var list condition.List
	for _, code := range codes {
		list = append(list, condition.NewError(code, "at "+delay.String(), ""))
	}
	time.AfterFunc(delay, func() { r.stats.Announce(sinks.Announcement{Errors: list}) })
}

func TestTheWholeBacklogIsOneMessage(t *testing.T) {
	withBacklog(t, 45_000, func(r *rig) {
		chat := newChannel()
		assert.Zero(r, r.runWith(everyMinute(), time.Hour, chat).Backlog)
		assert.Equal(r, []string{"0s: 45000"}, chat.messages)
		assert.EqualValues(r, 45_000, r.stats.Delivered.Load())
	})
}

func TestTheIntervalHoldsAcrossARestart(t *testing.T) {
	withBacklog(t, 1, func(r *rig) {
		chat := newChannel()
		r.enqueueAfter(10*time.Second, 1, 2)
		r.enqueueAfter(40*time.Second, 3, 3)
		r.enqueueAfter(10*time.Minute, 6, 4)

		assert.Equal(r, 2, r.runWith(everyMinute(), 30*time.Second, chat).Backlog)
		assert.Zero(r, r.runWith(everyMinute(), time.Hour, chat).Backlog)
		assert.Equal(r, []string{"0s: 1", "1m0s: 5", "10m0s: 4"}, chat.messages)
	})
}

func TestAMessageWaitsForItsPollButNotForEver(t *testing.T) {
	for pollTime, want := range map[time.Duration]string{100 * time.Second: "1m40s: 3", time.Hour: "5m0s: 3"} {
		withBacklog(t, 1, func(r *rig) {
			chat, options := newChannel(), everyMinute()
			options.Collecting = func(tenant string) bool { return tenant == sinktest.Tenant && time.Since(chat.start) < pollTime }
			r.enqueueAfter(90*time.Second, 1, 2)
			r.runWith(options, 10*time.Minute, chat)
			assert.Equal(r, []string{want}, chat.messages)
		})
	}
}

func TestEventsWaitInTheSpoolUntilTheirMessageIsTaken(t *testing.T) {
	withBacklog(t, 5, func(r *rig) {
		chat := newChannel()
		chat.down.Store(true)
		cursor := r.runWith(everyMinute(), time.Hour, chat)
		assert.Equal(r, "5 down", fmt.Sprint(cursor.Backlog+cursor.DeadLetters, " ", cursor.LastError))

		r.enqueueAfter(time.Minute, 5, 2)
		time.AfterFunc(2*time.Minute, func() { chat.down.Store(false) })
		cursor = r.runWith(everyMinute(), time.Hour, chat)
		assert.Equal(r, "0 ", fmt.Sprint(cursor.Backlog+cursor.DeadLetters, " ", cursor.LastError))
		require.Len(r, chat.messages, 1)
		assert.Regexp(r, ": 7$", chat.messages[0])
	})
}

func TestEventsThatAreAllFilteredNeedNoMessage(t *testing.T) {
	withBacklog(t, 5, func(r *rig) {
		chat, options := newChannel(), everyMinute()
		options.Rules.Selection.Include = selectors(r, "actionName", "delete*")
		assert.Zero(r, r.runWith(options, time.Second, chat).Backlog)
		assert.Empty(r, chat.messages)
		assert.EqualValues(r, 5, r.stats.Filtered.Load())
	})
}

func TestAnErrorIsToldOnceWhenItBeginsAndOnceWhenItEnds(t *testing.T) {
	withBacklog(t, 0, func(r *rig) {
		chat := newChannel()
		r.announceAfter(1*time.Minute, condition.Gap, condition.Gap)
		r.announceAfter(2*time.Minute, condition.Gap)
		r.runWith(everyMinute(), 3*time.Minute, chat)

		r.stats = sinks.Stats{} // A restart, after which the errors are not known at first.
		r.announceAfter(2*time.Minute, condition.Gap)
		r.announceAfter(3*time.Minute, condition.DiskFull)
		r.announceAfter(3*time.Minute + time.Second)
		r.announceAfter(9 * time.Minute)
		r.runWith(everyMinute(), time.Hour, chat)
		assert.Equal(r, []string{"1m0s: 0 +gap", "6m0s: 0 +disk_full -gap", "7m0s: 0 -disk_full"}, chat.messages)
	})
}

func TestAnAnnouncementEndsOnlyOnceItsChangesArePosted(t *testing.T) {
	withBacklog(t, 1, func(r *rig) {
		chat, gap := newChannel(), condition.List{condition.NewError(condition.Gap, "", "")}
		r.runWith(everyMinute(), time.Second, chat)
		require.NoError(r, r.store.Enqueue("s", sinktest.Events(1, 1)))
		isDone := func(errors condition.List) bool {
			done := r.stats.Announce(sinks.Announcement{Errors: errors, Urgent: true})
			r.runWith(everyMinute(), time.Second, chat)
			select {
			case <-done:
				return true
			default:
				return false
			}
		}

		assert.True(r, isDone(nil), "nothing has changed, so it need not wait for the event's message")
		chat.down.Store(true)
		assert.False(r, isDone(gap))
		chat.down.Store(false)
		assert.True(r, isDone(gap))
		assert.Equal(r, []string{"0s: 1", "3s: 1 +gap"}, chat.messages)
	})
}

func TestAFailureEndsOnceItsMessageIsNoLongerNeeded(t *testing.T) {
	withBacklog(t, 0, func(r *rig) {
		chat := newChannel()
		chat.down.Store(true)
		r.announceAfter(0, condition.Gap)
		require.Equal(r, "down", r.runWith(everyMinute(), time.Minute, chat).LastError)

		r.stats = sinks.Stats{}
		assert.Equal(r, "down", r.runWith(everyMinute(), time.Minute, chat).LastError, "the error may still hold")
		r.announceAfter(0)
		assert.Empty(r, r.runWith(everyMinute(), time.Minute, chat).LastError)
	})
}
