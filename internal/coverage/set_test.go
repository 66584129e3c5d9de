package coverage

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var epoch = time.Date(2026, time.March, 1, 0, 0, 0, 0, time.UTC)

func at(second int) time.Time { return epoch.Add(time.Duration(second) * time.Second) }

func between(from, to int) Range { return Range{at(from), at(to)} }

// someSet also returns the set as a bit for each second.
func someSet(dice *rand.Rand) (set Set, bits uint64) {
	for range dice.IntN(5) {
		from := dice.IntN(50)
		length := dice.IntN(14)
		set, bits = set.With(between(from, from+length)), bits|(1<<length-1)<<from
	}
	return set, bits
}

func bitsOf(t *testing.T, set Set) (bits uint64) {
	for i, r := range set {
		require.False(t, r.Empty())
		require.True(t, i == 0 || r.From.After(set[i-1].To), "%v touches or is out of order", set)
		bits |= (1<<(r.Span()/time.Second) - 1) << (r.From.Sub(epoch) / time.Second)
	}
	return bits
}

func TestSetsBehaveAsBitsDo(t *testing.T) {
	dice := rand.New(rand.NewPCG(1, 1))
	for range 5000 {
		a, aBits := someSet(dice)
		b, bBits := someSet(dice)

		require.Equal(t, aBits|bBits, bitsOf(t, a.With(b...)))
		require.Equal(t, aBits&^bBits, bitsOf(t, a.Without(b...)))
		require.Equal(t, aBits&bBits, bitsOf(t, a.Within(b...)))
		require.Equal(t, bBits&^aBits == 0, a.Covers(b...))
		require.Equal(t, aBits, bitsOf(t, a), "a method changed its receiver")
	}
}

func TestRangeIsReadOnceEveryFilterHasIt(t *testing.T) {
	portal, backup := Filter{Product: "Portal"}, Filter{Product: "Office365Backup"}
	filters := []Filter{portal, backup}
	var read Progress

	read.Add(between(0, 10), portal, filters)
	assert.Empty(t, read.All)
	read.Add(between(4, 20), backup, filters)

	assert.Equal(t, Set{between(4, 10)}, read.All)
	assert.Equal(t, Set{between(0, 10)}, read.Of(portal))
	assert.Equal(t, Set{between(4, 20)}, read.Of(backup))
}

func TestGapsJoinAndCloseWithinTheirFilter(t *testing.T) {
	portal := Filter{Product: "Portal"}
	gaps := Gaps{}.With(Gap{between(0, 2), Filter{}, "old"}).With(Gap{between(1, 3), portal, "other"}).With(Gap{between(2, 6), Filter{}, "new"})

	assert.Equal(t, Gaps{{between(0, 2), Filter{}, "new"}, {between(3, 6), Filter{}, "new"}, {between(1, 3), portal, "other"}}, gaps.Without(between(2, 3), Filter{}))
	assert.Equal(t, Set{between(0, 6)}, gaps.Under([]Filter{portal}).Of(portal))
}
