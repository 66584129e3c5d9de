//go:build linux

package crash_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// killInArchive kills a command within a few milliseconds of its nth write to a manifest.
func killInArchive(rig *harness.Rig, manifest string, dice *rand.Rand, nth int, args ...string) {
	seen, delay := look(rig.Path(manifest)), time.Duration(dice.IntN(2)*dice.IntN(3000))*time.Microsecond
	process := rig.Start(args...)
	for glance := unix.NsecToTimespec(20_000); nth > 0 && !process.Exited(); _ = unix.Nanosleep(&glance, nil) {
		if now := look(rig.Path(manifest)); now.size != seen.size {
			seen, nth = now, nth-1
		}
	}
	time.Sleep(delay)
	process.Kill()
}

// untilUnfinished repeats a trial, at least four times, until a kill has cut a change short.
func untilUnfinished(t *testing.T, trial func(dice *rand.Rand) (unfinished bool)) {
	dice := rand.New(rand.NewPCG(*seed, 3))
	for trials, caught := 0, false; trials < 4 || !caught; trials++ {
		require.Less(t, trials, 60, "no kill left a change unfinished, so the run proves too little")
		caught = trial(dice) || caught
	}
}

// settledSite has days that the next sweep will seal, and returns the flags that demand their seals.
func settledSite(t *testing.T) (s *site, sealed []string) {
	s = newSite(t)
	s.Populate(1, 300)
	s.Once()
	return s, []string{"--strict", "--from", harness.Timestamp(s.Ago(18 * harness.Day)), "--to", harness.Timestamp(s.Ago(9 * harness.Day))}
}

func TestKillsWhileSealing(t *testing.T) {
	untilUnfinished(t, func(dice *rand.Rand) bool {
		s, sealed := settledSite(t)
		head := s.verify().Head
		killInArchive(s.Rig, manifestFile, dice, 1, "once", "--sweep")
		left := s.verify("--head", head)
		s.Once()
		s.verify(append(sealed, "--head", left.Head)...)
		harness.RequireSame(t, s.API.Records(), harness.ArchivedEvents(t, s.Path(archiveDir)))
		return len(left.Unfinished) > 0
	})
}

// Each trial has a seal that lacks its stamp. So the run hands over, signs that seal anew, and stamps it.
func TestKillsWhileHandingOverAndStamping(t *testing.T) {
	s, sealed := settledSite(t)
	stamped := append(s.turnOnStamps(), sealed...)
	untilUnfinished(t, func(dice *rand.Rand) bool {
		s.authority.Down.Store(true)
		s.API.Add(harness.RecordAt(s.Ago(12*harness.Day), fmt.Sprint("late ", s.handovers)))
		s.Backfill(s.Ago(13*harness.Day), s.Ago(11*harness.Day))
		s.Once("--sweep")
		s.authority.Down.Store(false)
		s.changeKey()

		head := s.verify(sealed...).Head
		killInArchive(s.Rig, manifestFile, dice, 1+dice.IntN(4), "once")
		left := s.verify("--head", head)
		manifest := string(s.ReadFile(manifestFile))
		s.Once()
		require.Len(t, s.verify(append(stamped, "--head", left.Head)...).Keys, 1+s.handovers)
		harness.RequireSame(t, s.API.Records(), harness.ArchivedEvents(t, s.Path(archiveDir)))
		return strings.Contains(manifest[strings.LastIndexByte(manifest, '\n')+1:], `"op":"stamp"`)
	})
}

// One tenant's hold is lifted, so its days expire while the other's must stay.
func TestKillsWhileAHoldIsLifted(t *testing.T) {
	untilUnfinished(t, func(dice *rand.Rand) bool {
		rig := harness.New(t, simulator.Behaviour{})
		rig.AddTenant("fabrikam")
		all := rig.Populate(1, 100)
		hold := func(tenants string) {
			rig.RemoveAddedSinks()
			rig.AddSink("{name: vault, type: archive, path: 'vault/{tenant}', retention: 10d, legal_hold: [%s]}", tenants)
		}
		verify := func(flags ...string) verification {
			return harness.Decode[verification](harness.Run(t, append([]string{"verify", rig.Path("vault"), "--json"}, flags...)...).RequireExit(0))
		}
		hold("contoso, fabrikam")
		rig.Once()
		hold("fabrikam")

		killInArchive(rig, "vault/contoso/manifest.jsonl", dice, 1, "once")
		verify()
		manifest := strings.TrimSpace(string(rig.ReadFile("vault/contoso/manifest.jsonl")))
		rig.Once()

		verify("--strict")
		harness.RequireSame(t, all, harness.ArchivedEvents(t, rig.Path("vault/fabrikam")))
		kept := slices.DeleteFunc(all, func(r simulator.Record) bool { return r.At.Before(rig.Ago(10 * harness.Day).Truncate(harness.Day)) })
		harness.RequireSame(t, kept, harness.ArchivedEvents(t, rig.Path("vault/contoso")))
		return strings.Contains(manifest[strings.LastIndexByte(manifest, '\n')+1:], `"op":"expire"`)
	})
}

func TestKillsWhileRepairing(t *testing.T) {
	s, sealed := settledSite(t)
	s.Once("--sweep")
	untilUnfinished(t, func(dice *rand.Rand) bool {
		head, damaged := s.verify().Head, harness.ArchiveFiles(t, s.Path(archiveDir))[3+dice.IntN(8)]
		require.NoError(t, os.Truncate(damaged, look(damaged).size-1))
		killInArchive(s.Rig, manifestFile, dice, 1+dice.IntN(5), "repair", "--sink", "vault")
		left := harness.Decode[struct {
			Unfinished []string
			Faults     []struct{ File string }
		}](harness.Run(t, "verify", s.Path(archiveDir), "--json", "--head", head, "--public-key", s.publicKey))
		for _, fault := range left.Faults {
			require.True(t, strings.HasSuffix(damaged, fault.File), fault.File)
		}
		s.Run("repair", "--sink", "vault").RequireExit(0)
		s.verify(append(sealed, "--head", head)...)
		harness.RequireSame(t, s.API.Records(), harness.ArchivedEvents(t, s.Path(archiveDir)))
		return len(left.Unfinished) > 0
	})
}

func TestKillsWhileAnArchiveOfFormat1GoesOn(t *testing.T) {
	released, err := filepath.Abs("../e2e/testdata/format-1")
	require.NoError(t, err)
	head, err := os.ReadFile(released + "/head")
	require.NoError(t, err)
	old := harness.FolderContent(t, released+"/vault")
	untilUnfinished(t, func(dice *rand.Rand) bool {
		rig := harness.New(t, simulator.Behaviour{})
		require.NoError(t, os.CopyFS(rig.Path("vault"), os.DirFS(released+"/vault")))
		rig.WriteKeyPair("new")
		rig.AddSink("{name: vault, type: archive, path: vault, signing_key_file: new.key}")
		rig.Populate(1, 100)
		verify := func(flags ...string) verification {
			args := append([]string{"verify", rig.Path("vault"), "--json", "--head", string(head), "--public-key", released + "/archive.pub", "--public-key", rig.Path("new.pub")}, flags...)
			return harness.Decode[verification](harness.Run(t, args...).RequireExit(0))
		}
		killInArchive(rig, "vault/manifest.jsonl", dice, 1+dice.IntN(2), "once")
		left := verify()
		// The old archive's days lie before start, so nothing would seal them.
		assert.Contains(t, rig.OnceFailingFor("archive_incomplete").Conditions[0].Message, "no sweep will seal")
		verify("--strict")
		now := harness.FolderContent(t, rig.Path("vault"))
		for name, content := range old {
			require.True(t, strings.HasPrefix(now[name], content), "%s was rewritten", name)
		}
		require.Len(t, harness.ArchivedEvents(t, rig.Path("vault")), len(harness.ArchivedEvents(t, released+"/vault"))+100)
		return len(left.Unfinished) > 0
	})
}
