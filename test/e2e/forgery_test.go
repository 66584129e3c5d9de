package e2e_test

import (
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/archive"
	"auditshipper/internal/archive/archivetest"
	"auditshipper/internal/audit"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/harness"
)

const (
	forger    = "mallory"
	forgedDay = 12
)

// unsettledRig has a signed archive whose days have been collected once, so that the next sweep seals them.
func unsettledRig(t *testing.T) sealedRig {
	rig := archivedRig(t, "signing_key_file: own.key")
	s := sealedRig{rig, t, rig.WriteKeyPair("own")}
	rig.Once()
	return s
}

// forgedEvents has well-made ids, and is as many as the day's real events.
func (s sealedRig) forgedEvents() (events []audit.Event) {
	for _, real := range where(s.API.Records(), s.on(forgedDay)) {
		events = append(events, sinktest.Event("contoso", `{"actionTime":"`+harness.Timestamp(real.At)+`","actionUser":"`+forger+`"}`, 1))
	}
	return events
}

func (s sealedRig) forgeDay() {
	events := s.forgedEvents()
	frame := archivetest.PlainEncoder.EncodeAll([]byte(strings.Join(archivetest.LinesOf(events), "\n")+"\n"), nil)
	folder := archivetest.NewRigIn(s.t, nil, s.Path(vaultDir), nil)
	folder.ForgeDay(archive.TenantDay{Tenant: "contoso", Day: archive.DayOf(events[0].Time)}, string(frame), len(events), nil)
}

func (s sealedRig) export(out string, first, last int, flags ...string) harness.Result {
	return harness.Run(s.t, append(append([]string{"export", s.Path(vaultDir), s.Path(out), "--tenant", s.Tenant().Name}, s.days(first, last)...), flags...)...)
}

func TestForgedDayIsNeverSignedOrCalledSound(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]bool{"the state knows the head": false, "the state was lost": true}, func(t *testing.T, lost bool) {
		s := unsettledRig(t)
		head := s.Status().Sinks[1].Head
		s.forgeDay()
		if lost {
			require.NoError(t, os.RemoveAll(s.Path("state")))
			head = ""
		}
		assert.Equal(t, head, s.Status().Sinks[1].Head)
		forged := harness.FolderContent(t, s.Path(vaultDir))

		requireHeld(t, s.Rig, "entries that this instance did not write")
		failingOnce(t, s.Rig, "--sweep")
		s.Run("repair", "--sink", "vault").RequireExit(1)
		s.AddSink("{name: copy, type: archive, path: copy, signing_key_file: own.key}")
		assert.Contains(t, s.Run("replay", s.Path(vaultDir), "--sink", "copy", "--skip-damaged").RequireExit(1).Stderr, "nothing was sent")
		s.Run("replay", s.Path(vaultDir), "--sink", "copy", "--skip-damaged", "--public-key", s.publicKey).RequireExit(1)
		assert.NotContains(t, s.search("copy").RequireExit(0).Stdout, forger)
		s.export("out", forgedDay, forgedDay).RequireExit(1)
		require.Equal(t, forged, harness.FolderContent(t, s.Path(vaultDir)))

		s.Run("accept", "--sink", "vault").RequireExit(0)
		s.Run("status", "--max-lag", "1h").RequireExit(1)
		s.OnceFailingFor("archive_faulty", "--sweep")
		s.export("out", forgedDay, forgedDay).RequireExit(1)

		s.Run("repair", "--sink", "vault").RequireExit(0)
		s.verifySealed(18, 9).RequireExit(0)
		requireAllArchived(t, s.Rig)
		s.export("out", forgedDay, forgedDay, "--public-key", s.publicKey).RequireExit(0)
	})
}

func TestReplayRefusesForgedEntriesAfterACutAndTakesAnOlderCopy(t *testing.T) {
	t.Parallel()
	s := unsettledRig(t)
	copyFolder(t, s.Path(vaultDir), s.Path("older"))
	s.API.Add(recordAt(s.Now, "after the copy"))
	s.Once()
	require.NoError(t, os.RemoveAll(s.Path(vaultDir)))
	copyFolder(t, s.Path("older"), s.Path(vaultDir))
	s.forgeDay()

	s.Run("replay", s.Path("older"), "--sink", "local").RequireExit(0)
	assert.Contains(t, s.Run("replay", s.Path(vaultDir), "--sink", "local").RequireExit(1).Stderr, "nothing was sent")

	assert.Equal(t, 2, strings.Count(s.Run("accept", "--sink", "vault").RequireExit(0).Stdout, "accepted: "))
	s.Run("repair", "--sink", "vault").RequireExit(0)
	verifyVault(t, s.Rig, "--public-key", s.publicKey).RequireExit(0)
	assert.NotContains(t, s.search(vaultDir).RequireExit(0).Stdout, forger)
}

func TestScheduledVerificationFailsOnForgedEntries(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, `signing_key_file: own.key, verify_schedule: "@every 1s"`)
	s := sealedRig{rig, t, rig.WriteKeyPair("own")}
	rig.Once()
	s.forgeDay()

	daemon := rig.StartDaemon()
	daemon.AwaitLog("the archive fails its verification")
	assert.NotContains(t, daemon.Stop(syscall.SIGTERM).Stderr, "verified the archive")
}

func TestAcceptedArchiveOfAnotherKeyIsSealedOnlyWhereItsEventsAreKnown(t *testing.T) {
	t.Parallel()
	s := unsettledRig(t)
	// The forger writes the whole archive anew, with one day replaced.
	events := s.forgedEvents()
	for _, record := range s.API.Records() {
		if !s.on(forgedDay)(record) {
			events = append(events, sinktest.Event("contoso", string(record.JSON), 1))
		}
	}
	rewritten := archivetest.NewRig(t, archivetest.OtherKey)
	rewritten.Add(events)
	require.NoError(t, os.RemoveAll(s.Path(vaultDir)))
	copyFolder(t, rewritten.Dir, s.Path(vaultDir))

	assert.Contains(t, s.Run("accept", "--sink", "vault").RequireExit(0).Stdout, "anyone could have written")
	assert.Regexp(t, s.date(forgedDay)+".*events that this state has not collected", s.OnceFailingFor("archive_incomplete", "--sweep").Conditions[0].Message)

	s.export("forged", forgedDay, forgedDay).RequireExit(1)
	s.export("true", forgedDay-1, forgedDay-3).RequireExit(0)
	s.Backfill(s.Ago(harness.History), s.Now, "--resend", "vault")
	s.export("forged", forgedDay, forgedDay).RequireExit(1)
}

func TestDaysFromBeforeAChangeOfKeyAreSealed(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]bool{"the same state": false, "a new state": true}, func(t *testing.T, lost bool) {
		s := unsettledRig(t)
		s.RemoveAddedSinks()
		addVault(s.Rig, "signing_key_file: new.key")
		newKey := s.WriteKeyPair("new")
		if lost {
			require.NoError(t, os.RemoveAll(s.Path("state")))
			s.Once()
		}
		s.Once("--sweep")

		sealed := append(s.days(18, 9), "--public-key", s.publicKey, "--public-key", newKey)
		assert.Contains(t, verifyVault(t, s.Rig, sealed...).RequireExit(0).Stdout, ". Exceptions: key_change\n")
		verifyVault(t, s.Rig, append(sealed, "--complete")...).RequireExit(1)
	})
}

func TestOwnEventThatTheAPIHasDroppedIsSealedAfterALostState(t *testing.T) {
	t.Parallel()
	s := unsettledRig(t)
	gone := where(s.API.Records(), s.on(forgedDay))[0]
	s.API.Remove(func(r simulator.Record) bool { return r.At.Equal(gone.At) })
	require.NoError(t, os.RemoveAll(s.Path("state")))
	s.Once()
	s.Once("--sweep")

	s.verifySealed(18, 9).RequireExit(0)
}

func TestDeletedFileIsNotBegunAgain(t *testing.T) {
	m := newMirrored(t, "", "")
	at := m.Ago(time.Minute)
	m.API.Add(recordAt(at, "before"))
	m.Once()
	files := harness.ArchiveFiles(t, m.Path(vaultDir))
	newest := m.Path(vaultDir + at.Format("/contoso/2006/01/2006-01-02.jsonl.zst"))
	require.Contains(t, files, newest)
	require.NoError(t, os.Rename(newest, m.Path("backup")))
	for _, name := range []string{"a", "b", "c", "d", "e"} {
		m.API.Add(recordAt(at, name))
	}

	m.OnceFailingFor("archive_faulty")

	assert.Contains(t, m.Run("status", "--max-lag", "1h").RequireExit(1).Stdout, "repair --sink vault")
	m.audit("restore", mirrorURL, m.Path("restored")).RequireExit(0)
	harness.RequireSame(t, m.API.Records(), harness.ArchivedEvents(t, m.Path("restored")))

	m.Backfill(m.Ago(2*day), m.Now, "--resend", "vault")
	search := func(exit int) []harness.Event {
		return harness.ParseEvents(t, []byte(harness.Run(t, "search", m.Path(vaultDir), "--json").RequireExit(exit).Stdout))
	}
	harness.RequireSame(t, m.API.Records(), search(1))
	require.NoError(t, os.Rename(m.Path("backup"), newest))
	harness.RequireSame(t, m.API.Records(), search(0))
	m.Run("repair", "--sink", "vault").RequireExit(0)
	m.Run("status", "--max-lag", "1h").RequireExit(0)
}
