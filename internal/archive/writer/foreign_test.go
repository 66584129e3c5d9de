package writer_test

import (
	"crypto/ed25519"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/sinks/sinktest"
)

var thirdKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

func TestForeignEntriesHoldEveryChangeUntilTheyAreDiscarded(t *testing.T) {
	forged := string(PlainEncoder.EncodeAll([]byte(LinesOf(On(0, 77, 1))[0]+"\n"), nil))
	day := archive.TenantDay{Tenant: sinktest.Tenant, Day: Date(0)}
	for how, forge := range map[string]func(*Rig){
		"unsigned":         func(r *Rig) { r.ForgeDay(day, forged, 1, nil) },
		"by another key":   func(r *Rig) { r.ForgeDay(day, forged, 1, OtherKey) },
		"no change of key": func(r *Rig) { r.ForgeFrame(archive.OpAppend, NameOf(0), forged, 1, OtherKey) },
		"left for the writer to commit": func(r *Rig) {
			r.ForgeFrame(archive.OpAppend, NameOf(0), forged, 1, nil)
			r.DropCommit()
		},
		"an expiry": func(r *Rig) { r.ForgeEntry(archive.Entry{Op: archive.OpExpire, Before: "2020-01-01"}, nil, nil) },
		"claiming to hand back to our key": func(r *Rig) {
			r.ForgeDay(day, forged, 1, OtherKey)
			r.ForgeEntry(archive.Entry{Op: archive.OpKey, Key: Trusting(OurKey).Keys[0]}, OtherKey, nil)
		},
	} {
		for _, knowsHead := range []bool{true, false} {
			r := NewRig(t, OurKey)
			r.Add(On(0, 0, 2))
			known, own := r.Anchor(), r.Get(archive.ManifestName)
			forge(r)
			r.Restart(OurKey)
			if knowsHead {
				r.Known = known
			}
			before := r.Snapshot()

			_, checkErr := r.Check()
			_, _, sealErr := r.Seal(t.Context(), []archive.Statement{StatementOf(sinktest.Tenant, 0)})
			_, repairErr := r.Repair(t.Context(), APIWith(nil), scan.Trust{}, nil)
			for _, err := range []error{checkErr, sealErr, repairErr, r.Append(t.Context(), On(1, 0, 1)), r.Maintain(t.Context(), time.Time{})} {
				assert.ErrorIs(t, err, archive.ErrHeld, how)
				assert.ErrorIs(t, err, writer.ErrForeign, how)
			}
			require.Equal(t, before, r.Snapshot(), how)

			aside := NewRig(t, nil)
			require.NoError(t, r.DiscardForeign(t.Context(), aside.Dir), how)
			assert.Equal(t, own, r.Get(archive.ManifestName), how)
			assert.Equal(t, before[archive.ManifestName], aside.Get(archive.ManifestName), how)
			require.Empty(t, r.RepairFrom(APIWith(On(0, 0, 2))).Faults, how)
			r.RequireHolds(On(0, 0, 2))
			assert.Empty(t, r.Faults(Trusting(OurKey)), how)
		}
	}
}

func TestKeyAtTheKnownHeadCannotBeRewritten(t *testing.T) {
	r := NewRig(t, OurKey)
	r.Add(On(0, 0, 1))
	known, lines := r.Anchor(), r.ManifestLines()
	// The first line now names the forger's key, and is as long as before.
	first, err := archive.ParseEntry([]byte(strings.TrimSpace(lines[0])))
	require.NoError(t, err)
	first.Key = Trusting(OtherKey).Keys[0]
	line, err := first.Sign(OtherKey)
	require.NoError(t, err)
	r.Put(archive.ManifestName, string(line)+strings.Join(lines[1:], ""))
	r.ForgeFrame(archive.OpAppend, NameOf(1), "x", 1, OtherKey)
	r.Restart(OurKey)
	r.Known = known

	assert.ErrorIs(t, r.Held(), writer.ErrForeign)
}

func TestOwnEntriesAfterTheKnownHeadHoldNothing(t *testing.T) {
	// The first key is in force at the head, the last is configured, and each between has added an entry that the state has missed.
	for name, keys := range map[string][]ed25519.PrivateKey{
		"the same key":                 {OurKey, OurKey, OurKey},
		"the old key, before a change": {OtherKey, OtherKey, OurKey},
		"the new key, after a change":  {OtherKey, OurKey, OurKey},
		"both":                         {OtherKey, OtherKey, OurKey, OurKey},
		"no key yet":                   {nil, nil, OurKey},
		"a third key":                  {OtherKey, thirdKey, OurKey},
	} {
		r := NewRig(t, keys[0])
		r.Add(On(0, 0, 1))
		known := r.Anchor()
		for i, key := range keys[1 : len(keys)-1] {
			r.Restart(key)
			r.Add(On(1, i, 1))
		}
		r.Restart(keys[len(keys)-1])
		r.Known = known

		err := r.Append(t.Context(), On(2, 0, 1))

		assert.Equal(t, name == "a third key", err != nil, "%s: %v", name, err)
	}
}
