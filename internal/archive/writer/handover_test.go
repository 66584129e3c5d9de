package writer_test

import (
	"context"
	"crypto/ed25519"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/timestamp/tsatest"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/platform/durable/faultfs"
)

func TestAnyOneKeyOfARowOfHandoversIsEnough(t *testing.T) {
	r := SealedSample(t, OurKey)
	for i, key := range []ed25519.PrivateKey{OtherKey, ThirdKey} {
		r.HandOver(key)
		r.Add(On(5, i, 1))
	}

	for _, key := range []ed25519.PrivateKey{OurKey, OtherKey, ThirdKey} {
		report := r.Verify(Trusting(key))
		assert.Empty(t, report.Faults)
		assert.Empty(t, report.Exceptions)
		require.Len(t, report.KeyPeriods, 3)
		assert.Equal(t, report.KeyPeriods[2].From, report.KeyPeriods[1].Retired)
		assert.Zero(t, report.KeyPeriods[2].Retired)
	}
	_, stranger, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	assert.Equal(t, []string{"untrusted manifest.jsonl"}, r.Faults(Trusting(stranger)))
}

func TestTrustEndsAtAChangeWithNoEndorsement(t *testing.T) {
	r := SealedSample(t, OurKey)
	r.Restart(OtherKey)
	r.Add(On(5, 0, 1))
	r.HandOver(ThirdKey)

	for _, key := range []ed25519.PrivateKey{OurKey, ThirdKey} {
		assert.Equal(t, []string{"untrusted manifest.jsonl"}, r.Faults(Trusting(key)))
	}
	report := r.Verify(Trusting(OurKey, ThirdKey))
	assert.Empty(t, report.Faults)
	assert.Len(t, report.Exceptions, 1)
}

func TestTheWrongKeysHoldTheWriter(t *testing.T) {
	for name, c := range map[string]struct {
		key, previous ed25519.PrivateKey
		reason        string
	}{
		"a retired key":               {OurKey, nil, "was retired on"},
		"a handover to a retired key": {OurKey, OtherKey, "was retired on"},
		"a retired key that endorses": {ThirdKey, OurKey, "has not signed its last entry"},
	} {
		t.Run(name, func(t *testing.T) {
			r := SealedSample(t, OurKey)
			early := r.Anchor()
			r.HandOver(OtherKey)
			before := r.Snapshot()
			for _, known := range []archive.Anchor{{}, r.Anchor(), early} {
				r.Restart(c.key)
				r.Previous, r.Known = c.previous, known
				err := r.Append(t.Context(), On(5, 0, 1))
				require.ErrorIs(t, err, writer.ErrWrongKey)
				assert.ErrorContains(t, err, c.reason)
				assert.ErrorIs(t, r.Held(), archive.ErrHeld)
			}
			assert.Equal(t, before, r.Snapshot())
		})
	}
}

func TestAStateFromBeforeSeveralHandoversGoesOn(t *testing.T) {
	r := SealedSample(t, OurKey)
	early := r.Anchor()
	r.HandOver(OtherKey)
	r.HandOver(ThirdKey)

	r.Restart(ThirdKey)
	r.Known, r.Previous = early, OtherKey
	r.Add(On(5, 0, 1))
	assert.Empty(t, r.Faults(Trusting(OurKey)))
}

func TestASealThatLacksItsStampAtAHandoverIsSignedAnew(t *testing.T) {
	r := SealedSample(t, OurKey)
	// The authority's clock is ahead, so the first stamp bears a time that has not come yet.
	ahead := time.Hour
	authority := tsatest.StandIn(t, func() time.Time { return time.Now().Add(ahead) })
	r.StampAll(authority.Stamp)
	r.SealDays(3)
	stamped, unstamped := r.Get(SealName(0)), r.Get(SealName(3))
	r.HandOver(OtherKey)

	ahead *= 2
	assert.Equal(t, 1, r.StampAll(authority.Stamp))
	assert.Equal(t, stamped, r.Get(SealName(0)))
	assert.Len(t, r.Get(SealName(3)), 2*len(unstamped))
	assert.Empty(t, r.Faults(stampedBy(authority, Trusting(OurKey))))
	left, err := r.FindUnstamped(context.Background(), archive.Anchor{})
	require.NoError(t, err)
	assert.Zero(t, left.Len())
}

// handingOver trusts only the first key.
func (c *crash) handingOver(key ed25519.PrivateKey) *crash {
	previous := c.Key
	c.Restart(key)
	c.Previous = previous
	return c
}

func TestEveryFaultInAHandover(t *testing.T) {
	batch := func(t *testing.T) *crash { return newCrash(t, On(0, 0, 2)).appending(On(0, 2, 2)) }
	t.Run("at rest", func(t *testing.T) { eachFault(t, func(t *testing.T) *crash { return batch(t).handingOver(OtherKey) }) })
	t.Run("after a torn frame", func(t *testing.T) {
		eachFault(t, func(t *testing.T) *crash {
			c := batch(t)
			require.False(t, c.suffer(faultfs.Fault{Call: faultfs.Call{Op: faultfs.Write, Nth: 2}, Effect: faultfs.Kill, Short: true}))
			return c.handingOver(OtherKey)
		})
	})
}
