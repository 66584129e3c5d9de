package mirror

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit"
)

// repair draws on the mirror, and on an API that has those events.
func (r *rig) repair(inAPI ...audit.Event) writer.Repaired {
	done, err := r.writer.Repair(r.Context(), writer.Sources{
		Mirror: r.Source(), BackupDir: r.TempDir(),
		Collected: func(string, time.Time) (int, error) { return 0, nil },
		Fetch:     func(context.Context, string, time.Time, time.Time) ([]audit.Event, error) { return inAPI, nil },
	}, scan.Trust{}, nil)
	require.NoError(r, err)
	return done
}

func TestRepairFindsFramesBehindAForgedVersion(t *testing.T) {
	r := newRig(t)
	r.addPieces(0, 1, 0)
	whole, err := os.ReadFile(r.file(0))
	require.NoError(t, err)
	for _, key := range r.s3.Names(dataFolder) {
		r.s3.Add(key, []byte("forged"))
	}
	require.NoError(t, os.Remove(r.file(0)))
	assert.Empty(t, r.repair().Faults)
	repaired, err := os.ReadFile(r.file(0))
	require.NoError(t, err)
	assert.Equal(t, whole, repaired)
	r.sync()
	r.requireRestores()
}

func TestDamageHoldsTheMirrorUntilTheChainExplainsIt(t *testing.T) {
	for name, explain := range map[string]func(*rig, []audit.Event){
		"expired":        func(r *rig, _ []audit.Event) { r.expire(1) },
		"fetched again":  func(r *rig, events []audit.Event) { require.Empty(r, r.repair(events...).Faults) },
		"recorded, lost": func(r *rig, _ []audit.Event) { require.NotEmpty(r, r.repair().Faults) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.add(5)
			before := r.writer.Anchor()
			events := r.add(0)
			r.add(6)
			require.NoError(t, os.WriteFile(r.file(0), nil, 0o600))
			assert.ErrorContains(t, r.trySync(), "2024-03-01.jsonl.zst was damaged before it was mirrored")
			assert.Equal(t, before, r.known.End)
			explain(r, events)
			r.sync()
			_ = os.Remove(r.file(0)) // Where its events are lost it stays, with nothing in it to restore.
			r.requireSound()
		})
	}
}

func TestAnArchiveOfFormat1IsMirroredAsItIs(t *testing.T) {
	r := newRig(t)
	require.NoError(t, os.CopyFS(r.dir, os.DirFS("../../../test/e2e/testdata/format-1/vault")))
	r.sync()
	r.requireSound()
}
