package checkpoint

import (
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
)

func ids(events []audit.Event) []audit.ID {
	list := make([]audit.ID, len(events))
	for i, event := range events {
		list[i] = event.ID
	}
	return list
}

func TestCountsAndQueuesFollowAModel(t *testing.T) {
	type key struct {
		tenant      string
		fingerprint audit.Fingerprint
	}
	for seed := range uint64(3) {
		random, r := rand.New(rand.NewPCG(seed, 1)), newRig(t)
		sinks, shipped, queues := []string{"a", "ab", "c"}, map[key]uint64{}, map[string][]audit.ID{}
		for step := range 60 {
			intake := to(sinks[random.IntN(3):]...)
			intake.TenantID = []string{"t", "t1", "u"}[random.IntN(3)]
			answer, first, span := make([]audit.Record, random.IntN(1500)), random.IntN(3000), 1+random.IntN(2000)
			var fresh []audit.ID
			seen := map[key]uint64{}
			for i := range answer {
				n := first + random.IntN(span)
				answer[i] = record(n)
				if n%50 < 4 {
					answer[i].Time = []time.Time{{}, time.Unix(-1, 0), epoch.AddDate(-2024, 0, 0), epoch.AddDate(7975, 0, 0)}[n%50]
				}
				k := key{intake.TenantID, answer[i].Fingerprint}
				seen[k]++
				if seen[k] > shipped[k] {
					shipped[k]++
					fresh = append(fresh, k.fingerprint.ID(seen[k]))
				}
			}
			require.Equal(t, len(fresh), r.add(intake, answer).New, "seed %d, step %d", seed, step)
			for _, sink := range intake.Sinks {
				queues[sink] = append(queues[sink], fresh...)
			}

			switch sink := sinks[random.IntN(3)]; random.IntN(10) {
			case 0:
				r.reopen()
			case 1:
				_, err := r.Forget(sink)
				require.NoError(t, err)
				queues[sink] = nil
			default:
				batch := r.read(sink, 1+random.IntN(3000))
				require.True(t, slices.Equal(queues[sink][:len(batch.Events)], ids(batch.Events)), "seed %d, step %d", seed, step)
				require.NoError(t, r.Acknowledge(batch, nil))
				queues[sink] = queues[sink][len(batch.Events):]
			}
			for _, sink := range sinks {
				require.Len(t, queues[sink], r.cursorOf(sink).Backlog, "seed %d, step %d", seed, step)
			}
		}
		for _, sink := range sinks {
			require.True(t, slices.Equal(queues[sink], ids(r.drain(sink))), "seed %d", seed)
		}
		assert.Zero(t, r.SpoolBytes())
	}
}

func TestConcurrentAnswersShipEachRecordOnce(t *testing.T) {
	r := newRig(t)
	var group sync.WaitGroup
	var fresh atomic.Int64
	for n := range 20 {
		group.Go(func() {
			added := r.Add(to("a"), records(n*10, 50))
			assert.NoError(t, added.Wait())
			fresh.Add(int64(added.New))
		})
	}
	group.Wait()
	assert.EqualValues(t, 240, fresh.Load())
	assert.ElementsMatch(t, ids(events(0, 240)), ids(r.drain("a")))
}

func TestLateCountsNewRecordsWithATime(t *testing.T) {
	r, intake, answer := newRig(t), to("a"), records(0, 9)
	r.add(intake, answer[:1])
	answer[1].Time, intake.LateBefore = time.Time{}, record(6).Time
	added := r.add(intake, answer)
	assert.Equal(t, []int{8, 4}, []int{added.New, added.Late})
}

func TestRefusedAdditionCountsNothing(t *testing.T) {
	r := newRig(t)
	require.ErrorContains(t, r.Add(to(), records(0, 3)).Wait(), "no sink")
	require.ErrorContains(t, r.Add(to("a,b"), records(0, 3)).Wait(), "comma")
	assert.Equal(t, 3, r.add(to("a"), records(0, 3)).New)
}

func TestResendGivesOneSinkEachKnownRecordOnce(t *testing.T) {
	r, intake := newRig(t), to("a", "b")
	r.add(intake, records(0, 10))
	r.drain("a")
	r.drain("b")
	intake.Resend = &Resend{Sink: "b", Tally: r.NewTally(), Wants: func(at time.Time) bool { return !at.Before(record(3).Time) }}
	assert.Equal(t, 5, r.add(intake, records(0, 8)).Resent)
	overlap := r.add(intake, records(5, 7))
	assert.Equal(t, []int{2, 2}, []int{overlap.Resent, overlap.New})
	assert.Zero(t, r.add(intake, records(0, 12)).Resent)
	assert.Equal(t, events(10, 2), r.drain("a"))
	assert.Equal(t, events(3, 9), r.drain("b"))

	scratch := func() (keys uint64) {
		require.NoError(t, r.view(func(t *txn) error { keys = t.table(scratchTable).bucket.Sequence(); return nil }))
		return keys
	}
	first := intake.Resend.Tally
	intake.Resend.Tally = r.NewTally()
	assert.Equal(t, 9, r.add(intake, records(0, 12)).Resent)
	require.NoError(t, r.DropTally(first))
	assert.EqualValues(t, 1, scratch())
	r.reopen()
	assert.Zero(t, scratch())
}
