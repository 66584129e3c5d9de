package sinks_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/sinks"
	"auditshipper/test/harness"
)

func TestTooLargeBatchIsHalvedDownToTheEventAtFault(t *testing.T) {
	withBacklog(t, 1000, func(r *rig) {
		huge, writes, began := r.events[37].ID, 0, time.Now()
		cursor := r.runFor(time.Minute, writeFunc(func(ctx context.Context, events []audit.Event) error {
			writes++
			if slices.Contains(ids(events), huge) {
				return sinks.ErrTooLarge
			}
			return r.take(ctx, events)
		}))

		assert.Equal(r, checkpoint.Cursor{Next: 1, DeadLetters: 1, WaitingSince: began.Unix()}, cursor)
		assert.Equal(r, slices.Delete(ids(r.events), 37, 38), r.taken)
		assert.Equal(r, huge, r.deadLetters()[0].Event.ID)
		assert.Less(r, writes, 40)
	})
}

// The destination refuses in every way at once, names any event, and has outages.
func TestOnlyBadEventsAreRejectedAndTheOthersArriveOnce(t *testing.T) {
	dice := rand.New(rand.NewPCG(1, 2))
	isBad := func(event audit.Event) bool { return event.ID[0] < 40 }
	for round := range harness.Repeats(6, 30) {
		withBacklog(t, 1+dice.IntN(200), func(r *rig) {
			maxEvents := 1 + dice.IntN(100)
			cursor := r.runFor(24*time.Hour, writeFunc(func(ctx context.Context, events []audit.Event) error {
				assert.NotEmpty(r, events)
				bad, wild := slices.IndexFunc(events, isBad), dice.IntN(len(events)+4)-2
				switch {
				case dice.IntN(25) == 0:
					return errors.New("outage")
				case len(events) > maxEvents:
					return sinks.ErrTooLarge
				case bad >= 0:
					return &sinks.Refusal{Reason: "bad", Index: []*int{nil, &bad, &wild}[round%3]}
				}
				return r.take(ctx, events)
			}))

			assert.Zero(r, cursor.Backlog)
			assert.Equal(r, ids(slices.DeleteFunc(slices.Clone(r.events), isBad)), r.taken)
			assert.ElementsMatch(r, ids(r.events), slices.Concat(r.taken, r.deadIDs()))
		})
	}
}

func TestHalvingGoesOnWhereAFailureStoppedIt(t *testing.T) {
	withBacklog(t, 64, func(r *rig) {
		writes := 0
		r.runFor(24*time.Hour, writeFunc(func(ctx context.Context, events []audit.Event) error {
			writes++
			switch {
			case writes%2 == 0:
				return errors.New("too many requests")
			case len(events) > 4:
				return sinks.ErrTooLarge
			}
			return r.take(ctx, events)
		}))

		assert.Equal(r, ids(r.events), r.taken)
	})
}

// A proxy can refuse an event for its size while the destination behind it is down.
func TestAnEventThatIsTooLargeDoesNotShowThatTheDestinationWorks(t *testing.T) {
	withBacklog(t, 200, func(r *rig) {
		writes := 0
		r.runFor(24*time.Hour, writeFunc(func(ctx context.Context, events []audit.Event) error {
			writes++
			switch {
			case writes == 2:
				return r.take(ctx, events)
			case len(events) == 1 && events[0].ID == r.events[3].ID:
				return sinks.ErrTooLarge
			case writes < 400:
				return errRefused
			}
			return r.take(ctx, events)
		}))

		assert.Equal(r, ids(r.events[3:4]), r.deadIDs())
		assert.Len(r, r.taken, 199)
	})
}
