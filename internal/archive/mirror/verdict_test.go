package mirror

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
)

func TestTamperingFailsAVerificationButNotARestore(t *testing.T) {
	r := newRig(t)
	r.addPieces(0, 1, 2)
	source := r.settings.Current().Open()
	defer source.Close()
	judge := func() (Verification, Restoration) {
		verification, err := Verify(t.Context(), source, verify.Policy{}, nil, nil)
		require.NoError(t, err)
		restoration, err := RestoreAndVerify(t.Context(), source, t.TempDir(), scan.Trust{}, nil, nil)
		require.NoError(t, err)
		return verification, restoration
	}
	key := r.s3.Names(dataFolder)[1]

	verification, restoration := judge()
	assert.True(t, verification.OK)
	assert.EqualValues(t, 3, restoration.Events)
	assert.Regexp(t, "^OK: .* matches the manifest", restoration.Verdict())

	r.s3.Add(key, []byte("forged"))
	verification, restoration = judge()
	assert.False(t, verification.OK)
	require.Len(t, verification.Faults, 1)
	assert.Equal(t, key, verification.Faults[0].File)
	assert.Regexp(t, "^OK: .* tampered with", restoration.Verdict())

	r.s3.Purge(key)
	verification, restoration = judge()
	assert.False(t, verification.OK)
	assert.False(t, restoration.OK)
	assert.Regexp(t, "^FAILED: ", restoration.Verdict())
}
