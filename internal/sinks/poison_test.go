package sinks_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
)

var errRefused = &sinks.Ambiguous{Cause: errors.New("400")}

func (r *rig) refusing(poison []audit.ID) writeFunc {
	return func(ctx context.Context, events []audit.Event) error {
		if slices.ContainsFunc(events, func(event audit.Event) bool { return slices.Contains(poison, event.ID) }) {
			return errRefused
		}
		return r.take(ctx, events)
	}
}

func (r *rig) deadIDs() (dead []audit.ID) {
	for _, letter := range r.deadLetters() {
		dead = append(dead, letter.Event.ID)
	}
	return dead
}

func TestEventsThatAreRefusedWhileOthersAreTakenBecomeDeadLetters(t *testing.T) {
	for name, isPoison := range map[string]func(i int) bool{
		"the first":     func(i int) bool { return i == 0 },
		"the last":      func(i int) bool { return i == 199 },
		"the last few":  func(i int) bool { return i > 190 },
		"most":          func(i int) bool { return i%4 > 0 },
		"a long run":    func(i int) bool { return i < 120 },
		"one in middle": func(i int) bool { return i == 77 },
	} {
		t.Run(name, func(t *testing.T) {
			withBacklog(t, 200, func(r *rig) {
				var poison []audit.ID
				for i, event := range r.events {
					if isPoison(i) {
						poison = append(poison, event.ID)
					}
				}
				assert.Zero(r, r.runFor(time.Hour, r.refusing(poison)).Backlog)
				assert.Equal(r, poison, r.deadIDs())
				assert.ElementsMatch(r, ids(r.events), slices.Concat(r.taken, poison))
			})
		})
	}
}

func TestALoneEventWaitsForAProbeFromALaterBatch(t *testing.T) {
	withBacklog(t, 1, func(r *rig) {
		sink, later := limited{r.refusing(ids(r.events)), 1}, sinktest.Events(1, 3)
		assert.Equal(r, 1, r.runFor(time.Hour, sink).Backlog, "alone, it cannot be told from an outage")

		require.NoError(r, r.store.Enqueue("s", later))
		assert.Zero(r, r.runFor(time.Minute, sink).Backlog)
		assert.Equal(r, ids(r.events), r.deadIDs())
		assert.ElementsMatch(r, ids(later), r.taken, "the probe event does not go again with its batch")
		assert.EqualValues(r, 3, r.stats.Delivered.Load())
	})
}

func TestNoEventIsBlamedForAnOutage(t *testing.T) {
	chance := rand.New(rand.NewPCG(1, 2))
	for name, refuses := range map[string]func(write int) bool{
		"an outage":                       func(write int) bool { return write < 100 },
		"an outage with one write let in": func(write int) bool { return write != 1 && write < 400 },
		"one server in three works":       func(write int) bool { return write%3 != 1 },
		"every other write, by chance":    func(int) bool { return chance.IntN(2) == 0 },
	} {
		t.Run(name, func(t *testing.T) {
			withBacklog(t, 300, func(r *rig) {
				writes := -1
				cursor := r.runFor(24*time.Hour, limited{func(ctx context.Context, events []audit.Event) error {
					writes++
					if refuses(writes) {
						return errRefused
					}
					return r.take(ctx, events)
				}, 100})
				assert.Zero(r, cursor.DeadLetters)
				assert.ElementsMatch(r, ids(r.events), r.taken)
			})
		})
	}
}
