package mirror

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit"
)

func TestTamperingFailsAVerificationButNotARestore(t *testing.T) {
	r := newRig(t)
	r.addPieces(0, 1, 2)
	source := r.settings.Current().Open()
	defer source.Close()
	judge := func() (Verification, Restoration) {
		verification, err := Verify(t.Context(), source, verify.Policy{}, Options{})
		require.NoError(t, err)
		restoration, err := RestoreAndVerify(t.Context(), source, t.TempDir(), scan.Trust{}, Options{})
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

func TestARestoreTellsTheArchivesOwnLossFromTheMirrors(t *testing.T) {
	r := newRig(t)
	r.addPieces(0)
	r.add(1)
	require.NoError(t, os.Remove(r.file(1)))
	_, err := r.writer.Repair(t.Context(), writer.Sources{
		BackupDir: t.TempDir(),
		Collected: func(string, time.Time) (int, error) { return 1, nil },
		Fetch:     func(context.Context, string, time.Time, time.Time) ([]audit.Event, error) { return nil, nil },
	}, scan.Trust{}, nil)
	require.NoError(t, err)
	r.sync()
	verdict := func() string {
		source := r.settings.Current().Open()
		defer source.Close()
		restoration, err := RestoreAndVerify(t.Context(), source, t.TempDir(), scan.Trust{}, Options{})
		require.NoError(t, err)
		return restoration.Verdict()
	}

	assert.Regexp(t, "^FAILED: .* go on with this folder", verdict())

	r.s3.Purge(r.s3.Names(dataFolder)[0])
	assert.Regexp(t, "^FAILED: .* is not whole", verdict())
}
