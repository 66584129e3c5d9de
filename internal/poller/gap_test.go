package poller

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos"
	"auditshipper/internal/coverage"
)

var poisoned = ago(16*day + time.Hour + 500*time.Millisecond)

// rigWithAGap has polled 400 records, and one more that spoils its page.
func rigWithAGap(t *testing.T) *rig {
	r := newRig(t)
	r.spread(ago(20*day), noon, 400)
	poison := entryAt(poisoned, "poison")
	poison.poison = true
	r.add(poison)
	_, err := r.tryOnce(false)
	require.ErrorAs(t, err, new(*Problem))
	return r
}

func TestOneBadRecordHoldsBackOnlyItsSeconds(t *testing.T) {
	r := rigWithAGap(t)

	assert.Len(t, r.lost(), 1)
	gap := coverage.SecondOf(poisoned).Widen(coverage.Margin)
	assert.Equal(t, coverage.Gaps{{Range: gap, Reason: "500"}}, r.state().Gaps)
	assert.Equal(t, gap.From, r.state().Mark)
	assert.Less(t, r.requests, 70)

	r.now = noon.Add(time.Hour)
	r.add(entryAt(noon.Add(time.Minute), "later"))
	_, err := r.tryOnce(false)
	require.ErrorAs(t, err, new(*Problem))
	assert.Len(t, r.lost(), 1)
	assert.Equal(t, 2, r.requests, "the poll, and the gap")

	r.healed = true
	r.once()
	r.requireAllShipped()
	assert.Equal(t, r.now, r.state().Mark)
}

func TestGapKeepsOnlyItsDayFromSettlingUntilItIsGivenUp(t *testing.T) {
	r := rigWithAGap(t)
	_, err := r.tryOnce(true)
	require.Error(t, err)
	assert.Zero(t, r.settled(poisoned))
	assert.True(t, r.settled(poisoned.Add(day)).Sealable)

	gaps, _, err := r.poller().Accept(true)
	require.NoError(t, err)
	assert.Len(t, gaps, 1)
	assert.Len(t, r.state().Gaps, 1, "a dry run")
	gaps, _ = r.accept()

	assert.Equal(t, noon, r.state().Mark)
	assert.NoError(t, r.poller().Problem(r.state()))
	r.sweep()
	assert.Equal(t, gaps, r.settled(poisoned).GivenUp)

	_, err = r.tryBackfill(ago(17*day), ago(15*day))
	require.ErrorAs(t, err, new(*Problem), "a backfill tries it again")
	assert.Empty(t, r.state().Gaps, "and it stays given up")
	r.healed = true
	r.backfill(ago(17*day), ago(15*day))
	r.requireAllShipped()
	r.sweep()
	r.sweep()
	assert.Equal(t, 20, r.settled(poisoned).Records-1)
	assert.Empty(t, r.settled(poisoned).GivenUp)
}

func TestDaemonTriesAGapAfterEverMorePolls(t *testing.T) {
	r := rigWithAGap(t)
	daemon := r.poller()
	var tries []int
	for poll := 1; poll <= 200; poll++ {
		_, err := r.do(func(ctx context.Context) (Counts, error) { return daemon.Poll(ctx, Options{}) })
		require.Error(t, err)
		if r.requests > 1 {
			tries = append(tries, poll)
		}
	}
	assert.Equal(t, []int{1, 2, 4, 8, 16, 32, 64, 128, 192}, tries)

	r.healed = true
	r.succeeds(r.do(func(ctx context.Context) (Counts, error) { return daemon.Sweep(ctx, Options{}) }))
	r.requireAllShipped()
}

func TestOutageIsNoGapAndNoFlood(t *testing.T) {
	r := newRig(t)
	r.startAt("3y")
	r.down = true

	_, err := r.tryOnce(false)

	require.ErrorContains(t, err, "500")
	assert.Empty(t, r.state().Gaps)
	assert.Equal(t, 2, r.requests)
}

func TestLongRangeThatFailsIsNarrowedToItsEdgesAtABoundedCost(t *testing.T) {
	r := newRig(t)
	r.spread(ago(20*day), noon, 400)
	bad := Range{From: ago(12 * day), To: ago(11 * day)}
	r.fails = func(q aos.Query) bool { return bad.Overlaps(Range{From: q.From, To: q.To}) }

	for range 2 {
		_, err := r.tryOnce(false)

		require.ErrorAs(t, err, new(*Problem))
		assert.Equal(t, coverage.Set{bad.Widen(coverage.Margin)}, r.state().Gaps.Ranges())
		assert.Less(t, r.requests, 200)
		r.requireShippedOrInAGap()
	}
}
