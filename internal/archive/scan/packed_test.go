package scan_test

import (
	"crypto/ed25519"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
)

func TestOrdinarySealedDaysArePacked(t *testing.T) {
	EachSigning(t, func(t *testing.T, key ed25519.PrivateKey) {
		const plain, empty, sealedAgain, unsealedAgain, withUndated, neverSealed = 0, 1, 2, 3, 4, 5
		r := NewRig(t, key)
		r.Add(On(plain, 0, 2), On(sealedAgain, 10, 2), On(unsealedAgain, 20, 2), On(withUndated, 30, 2), Undated(withUndated), On(neverSealed, 40, 2))
		r.SealDays(plain, empty, sealedAgain, unsealedAgain, withUndated)
		r.Add(On(sealedAgain, 12, 1), On(unsealedAgain, 22, 1))
		r.SealDays(sealedAgain)
		require.Empty(t, r.Faults(verify.Policy{}))

		found, err := r.Reader().Scan(t.Context(), scan.Options{})
		require.NoError(t, err)
		var packed []bool
		var sealedEvents []int
		for i, day := range found.Days.All() {
			packed = append(packed, found.Days.IsPacked(i))
			if day.Seal != nil {
				sealedEvents = append(sealedEvents, day.Seal.Events)
			}
		}
		assert.Equal(t, []bool{plain: true, empty: true, sealedAgain: true, neverSealed: false}, packed)
		assert.Equal(t, []int{2, 0, 3, 2}, sealedEvents)
	})
}

func TestMissingDaysArePackedAndStillFaults(t *testing.T) {
	r := NewRig(t, nil)
	r.Add(On(0, 0, 2), On(1, 2, 2))
	r.SealDays(0, 1)
	data := r.Get(NameOf(0))
	r.Remove(NameOf(0))
	r.Remove(SealName(0))

	manifest, _, err := r.Reader().OpenManifest()
	require.NoError(t, err)
	defer manifest.Close()
	index := r.Reader().NewFileIndex(manifest, func(archive.File) bool { return true })
	index.PackSealedDays()
	require.NoError(t, index.CatchUp(t.Context()))
	assert.Equal(t, 2, index.PackedDays())
	assert.Equal(t, []string{"removed " + NameOf(0), "removed " + SealName(0)}, r.Faults(verify.Policy{}))

	r.Put(NameOf(0), data)
	require.NoError(t, r.Maintain(t.Context(), Date(1)))
	require.NoError(t, index.CatchUp(t.Context()))
	assert.Equal(t, 1, index.PackedDays())
	assert.Empty(t, r.Faults(verify.Policy{}))
}
