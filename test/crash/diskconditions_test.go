//go:build linux

package crash_test

import (
	"crypto/rand"
	"encoding/hex"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/test/harness"
	"auditshipper/test/mounts"
)

func TestFullDiskOfTheStateFailsCheckAndStatus(t *testing.T) {
	t.Parallel()
	for name, besideDaemon := range map[string]bool{"alone": false, "beside the daemon": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := newSmallDisk(t, stateFolder)
			d.Config.Schedule = "@yearly"
			d.Once()
			if besideDaemon {
				d.StartDaemon()
			}
			d.fill(2 << 20)
			d.Run("check").RequireExit(0)
			assert.Empty(t, d.Status().Conditions, "a little room is enough")
			d.makeRoom()

			d.fill(0)
			assert.Regexp(t, "failed +state .*is full", d.Run("check").RequireExit(1).Stdout)
			assert.Contains(t, d.Status().Conditions.Codes(), "disk_full")
			assert.Contains(t, d.Run("status", "--max-lag", "1h").RequireExit(1).Stdout, "keep state.db")

			d.makeRoom()
			d.Run("check").RequireExit(0)
			assert.NotContains(t, d.Status().Conditions.Codes(), "disk_full")
		})
	}
}

func (s *site) retain(span string) {
	s.RemoveAddedSinks()
	s.AddSink("{name: vault, type: archive, path: %s, signing_key_file: vault-0.key, retention: %s}", archiveDir, span)
}

// newFullArchive has an archive whose older half takes far more room than a poll needs, on a full disk.
func newFullArchive(t *testing.T, sharedWithState bool) smallDisk {
	d := newSmallDisk(t, archiveFolder)
	if sharedWithState {
		d.Config.StateDir = archiveFolder + "/state"
	}
	d.retain("7y")
	d.API.SetBehaviour(simulator.Behaviour{PageSize: 1000})
	for i := range 200 {
		noise := make([]byte, 8<<10)
		_, _ = rand.Read(noise) // It never fails.
		d.API.Add(harness.RecordAt(d.Ago(15*harness.Day+time.Duration(i)*time.Minute), hex.EncodeToString(noise)))
	}
	// With no record near the limit of ten days, the time of day does not matter.
	d.API.Remove(func(r simulator.Record) bool { return r.At.Sub(d.Ago(10*harness.Day)).Abs() <= harness.Day })
	d.Once()
	d.fill(0)
	d.API.Add(simulator.Generate(2, 100, d.Ago(time.Minute), d.Now)...)
	return d
}

// requireKeptDays requires exactly the records that a retention of ten days keeps.
func (d smallDisk) requireKeptDays() {
	d.t.Helper()
	kept := slices.DeleteFunc(d.API.Records(), func(r simulator.Record) bool { return r.At.Before(d.Ago(10 * harness.Day)) })
	harness.RequireSame(d.t, kept, harness.ArchivedEvents(d.t, d.Path(archiveDir)))
	assert.Empty(d.t, d.verify("--strict").Unfinished)
	d.Run("status", "--max-lag", "1h").RequireExit(0)
}

func onAFullArchive(t *testing.T, test func(*testing.T, smallDisk)) {
	t.Parallel()
	for name, shared := range map[string]bool{"a disk of its own": false, "the disk of the state": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newFullArchive(t, shared))
		})
	}
}

func TestShorterRetentionFreesAFullDiskAtTheNextOnce(t *testing.T) {
	onAFullArchive(t, func(t *testing.T, d smallDisk) {
		before := harness.FolderContent(t, d.Path(archiveDir))
		d.Run("once", "--retry-for", "300ms").RequireExit(1)
		assert.Regexp(t, "(?s)disk_full, sink vault.*shortening retention. Delete no file", d.Run("status", "--max-lag", "1h").RequireExit(1).Stdout)
		require.Len(t, harness.FolderContent(t, d.Path(archiveDir)), len(before), "a full disk alone removes nothing")
		d.verify()

		d.retain("10d")
		d.Once("--retry-for", "10s")

		d.requireKeptDays()
	})
}

func TestShorterRetentionFreesAFullDiskAtAReload(t *testing.T) {
	onAFullArchive(t, func(t *testing.T, d smallDisk) {
		daemon := d.StartDaemon()
		daemon.AwaitLog("disk_full")

		d.retain("10d")
		d.Run("reload").RequireExit(0)

		daemon.Await("it has caught up", func() bool {
			return d.LineCount(outputFile) >= len(d.API.Records()) && d.drained() && len(d.Status().Conditions) == 0
		})
		daemon.Stop(syscall.SIGTERM).RequireExit(0)
		d.requireKeptDays()
	})
}

func TestRestoreOntoAFullDiskSaysToMakeRoom(t *testing.T) {
	t.Parallel()
	d := smallDisk{newSiteWith(t, buckettest.StartS3(t, 30)), "spare"}
	d.Populate(1, 300)
	d.Once()
	require.NoError(t, os.Mkdir(d.Path(d.folder), 0o700))
	mounts.Disk(t, d.Path(d.folder), diskSize)

	d.fill(someRoom)
	d.requireClear(d.restoreTo("spare/restored").RequireExit(1).Stderr)

	d.makeRoom()
	d.restoreTo("spare/restored").RequireExit(0)
}
