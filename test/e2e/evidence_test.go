package e2e_test

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// sealedRig has a signed archive whose days from 18 to 9 days ago are sealed, and one of them empty.
type sealedRig struct {
	*harness.Rig
	t         *testing.T
	publicKey string
}

func newSealedRig(t *testing.T) sealedRig {
	rig := archivedRig(t, "signing_key_file: own.key")
	s := sealedRig{rig, t, rig.WriteKeyPair("own")}
	rig.API.Remove(s.on(emptyDay))
	rig.Once()
	rig.Once("--sweep")
	return s
}

const emptyDay = 15

func (s sealedRig) date(daysAgo int) string {
	return s.Ago(time.Duration(daysAgo) * day).UTC().Format(time.DateOnly)
}

func (s sealedRig) on(daysAgo int) func(simulator.Record) bool {
	return func(r simulator.Record) bool { return r.At.UTC().Format(time.DateOnly) == s.date(daysAgo) }
}

func (s sealedRig) file(daysAgo int) string {
	date := s.date(daysAgo)
	return s.Path(filepath.Join(vaultDir, "contoso", date[:4], date[5:7], date+".jsonl.zst"))
}

func (s sealedRig) days(first, last int) []string {
	return []string{"--from", s.date(first), "--to", s.date(last - 1)}
}

func (s sealedRig) verifySealed(first, last int) harness.Result {
	return verifyVault(s.t, s.Rig, append(s.days(first, last), "--strict", "--public-key", s.publicKey)...)
}

func (s sealedRig) search(dir string, flags ...string) harness.Result {
	return harness.Run(s.t, append([]string{"search", s.Path(dir), "--json"}, flags...)...)
}

func flipByte(t *testing.T, path string) {
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	content[len(content)/2] ^= 1
	require.NoError(t, os.WriteFile(path, content, 0o600))
}

func TestSettledDaysAreSealedUntilALateRecordComes(t *testing.T) {
	t.Parallel()
	s := newSealedRig(t)

	report := s.verifySealed(18, 9).RequireExit(0).Stdout
	assert.Contains(t, report, "tenant contoso: ")
	assert.Contains(t, report, "compared with "+s.API.URL()+"; filters: none")
	assert.Contains(t, report, "Every day from "+s.date(18)+" to "+s.date(9)+" is sealed")
	assert.Contains(t, s.verifySealed(18, 2).RequireExit(1).Stdout, "not sealed: contoso: ")
	verifyVault(t, s.Rig, "--from", s.date(18)).RequireExit(64)
	verifyVault(t, s.Rig, "--tenant", "contoso").RequireExit(64)
	before := harness.FolderContent(t, s.Path(vaultDir))
	s.Once("--sweep")
	assert.Equal(t, before, harness.FolderContent(t, s.Path(vaultDir)))

	s.API.Add(recordAt(s.Ago(12*day), "late"))
	s.Backfill(s.Ago(13*day), s.Ago(11*day))
	assert.Contains(t, s.verifySealed(18, 9).RequireExit(1).Stdout, "not sealed: contoso: "+s.date(12)+"\n")
	s.Once("--sweep")
	s.verifySealed(18, 9).RequireExit(0)
}

func TestDaemonSealsDaysAsTheySettle(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "signing_key_file: own.key")
	s := sealedRig{rig, t, rig.WriteKeyPair("own")}
	rig.Config.Schedule, rig.Tenant().Sweep.Schedule = "@every 1s", "@every 1s"
	daemon := rig.StartDaemon()
	daemon.AwaitLog("sealed settled days")
	daemon.Await("the seals", func() bool { return s.verifySealed(18, 9).Code == 0 })
}

func TestArchiveThatLacksCollectedEventsIsSealedOnlyOnceItHasThem(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Populate(1, 400)
	rig.Once()
	addVault(rig, "signing_key_file: own.key")
	s := sealedRig{rig, t, rig.WriteKeyPair("own")}

	assert.Contains(t, rig.Run("once", "--sweep").RequireExit(0).Stderr, "were not sealed")
	s.verifySealed(12, 12).RequireExit(1)
	rig.Backfill(rig.Ago(harness.History), rig.Now, "--resend", "vault")
	s.verifySealed(18, 9).RequireExit(0)
}

func TestReplayIntoANewArchiveSealsItsDays(t *testing.T) {
	t.Parallel()
	s := newSealedRig(t)
	s.AddSink("{name: second, type: archive, path: second}")
	s.Once()
	verifySecond := func() harness.Result {
		return harness.Run(t, append([]string{"verify", s.Path("second")}, s.days(18, 9)...)...)
	}
	verifySecond().RequireExit(1)
	s.Run("replay", s.Path(vaultDir), "--sink", "second").RequireExit(0)
	verifySecond().RequireExit(0)
}

func TestRenamedTenantIsSealedAndRepairedUnderItsEarlierName(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "signing_key_file: own.key")
	s := sealedRig{rig, t, rig.WriteKeyPair("own")}
	rig.Once()
	rig.Tenant().Name, rig.Tenant().ID = "renamed", "contoso"
	rig.API.Add(recordAt(rig.Ago(12*day), "late, and under the new name"))
	rig.Once("--sweep")
	rig.Once("--sweep")
	s.verifySealed(18, 9).RequireExit(0)

	flipByte(t, s.file(14))
	rig.Run("repair", "--sink", "vault").RequireExit(0)
	s.verifySealed(18, 9).RequireExit(0)
	assert.ElementsMatch(t, rig.Events(), harness.ArchivedEvents(t, rig.Path(vaultDir)))

	flipByte(t, s.file(12))
	rig.Run("repair", "--sink", "vault").RequireExit(0)
	s.verifySealed(18, 9).RequireExit(0)
	assert.ElementsMatch(t, rig.Events(), harness.ArchivedEvents(t, rig.Path(vaultDir)))

	for _, file := range harness.ArchiveFiles(t, rig.Path(vaultDir)) {
		if strings.Contains(filepath.Base(file), s.date(12)) {
			flipByte(t, file)
		}
	}
	rig.Run("repair", "--sink", "vault").RequireExit(0)
	s.verifySealed(18, 9).RequireExit(0)
	requireAllArchived(t, rig)
}

func TestExportHoldsOneTenantsSealedDays(t *testing.T) {
	t.Parallel()
	s := newSealedRig(t)
	export := func(out string, first, last int) harness.Result {
		return harness.Run(t, append([]string{"export", s.Path(vaultDir), s.Path(out), "--tenant", "contoso"}, s.days(first, last)...)...)
	}
	export("out", 16, 12).RequireExit(0)
	harness.Run(t, append([]string{"verify", s.Path("out"), "--public-key", s.publicKey}, s.days(16, 12)...)...).RequireExit(0)
	harness.Run(t, append([]string{"verify", s.Path("out")}, s.days(17, 12)...)...).RequireExit(1)
	assert.Equal(t, s.search(vaultDir, s.days(16, 12)...).RequireExit(0).Stdout, s.search("out").RequireExit(0).Stdout)
	assert.Contains(t, s.search("out", s.days(18, 12)...).RequireExit(0).Stderr, "holds only the days from "+s.date(16))

	export("out", 16, 12).RequireExit(1)
	refusal := export("recent", 10, 1).RequireExit(1).Stderr
	assert.Contains(t, refusal, "not sealed yet")
	assert.Contains(t, refusal, s.date(1)+" will be sealed by the first sweep on or after "+s.date(-7))
	assert.NotContains(t, refusal, "damaged")
	assert.NoDirExists(t, s.Path("recent"))
}

// scriptTools are all that the scripts on the format's page need.
var scriptTools = []string{"openssl", "sha256sum", "jq"}

func scriptInSpecification(t *testing.T, name string) []byte {
	for _, tool := range scriptTools {
		if _, err := exec.LookPath(tool); err != nil {
			harness.Lacking(t, tool)
		}
	}
	page, err := os.ReadFile("../../docs/reference/archive-format.md")
	require.NoError(t, err)
	return regexp.MustCompile("(?s)```sh\n(#!/bin/sh\n# usage: " + name + " .*?)```").FindSubmatch(page)[1]
}

func TestScriptInTheSpecificationChecksASealedDay(t *testing.T) {
	harness.Slow(t)
	t.Parallel()
	text := scriptInSpecification(t, "check-day")
	s := newSealedRig(t)
	script := s.Path(s.WriteFile("check-day", text))
	passes := func(daysAgo int, key string) bool {
		output, err := exec.Command("sh", script, s.Path(vaultDir), "contoso", s.date(daysAgo), key).CombinedOutput()
		require.Equal(t, err == nil, strings.Contains(string(output), "OK: "+s.date(daysAgo)), "%s", output)
		return err == nil
	}
	seals := func(daysAgo int) string { return strings.Replace(s.file(daysAgo), ".jsonl.zst", ".seal.jsonl", 1) }
	content := func(path string) []byte {
		content, err := os.ReadFile(path)
		require.NoError(t, err)
		return content
	}
	for daysAgo := 10; daysAgo <= 17; daysAgo++ {
		assert.True(t, passes(daysAgo, s.publicKey))
	}
	assert.False(t, passes(12, s.WriteKeyPair("other")))

	s.API.Add(recordAt(s.Ago(10*day), "late"))
	s.Backfill(s.Ago(11*day), s.Ago(9*day))
	flipByte(t, s.file(11))
	require.NoError(t, os.Remove(s.file(12)))
	require.NoError(t, os.WriteFile(seals(13), []byte(strings.Replace(string(content(seals(13))), `"records":`, `"records":1`, 1)), 0o600))
	require.NoError(t, os.WriteFile(seals(14), content(seals(17)), 0o600))
	require.NoError(t, os.WriteFile(s.file(emptyDay), content(s.file(17)), 0o600))
	for daysAgo := 10; daysAgo <= emptyDay; daysAgo++ {
		assert.False(t, passes(daysAgo, s.publicKey), daysAgo)
	}
}

func TestSearchAndReplayNameADayWhoseFileIsGone(t *testing.T) {
	t.Parallel()
	s := newSealedRig(t)
	for _, daysAgo := range []int{12, 2} {
		require.NoError(t, os.Remove(s.file(daysAgo)))
		result := harness.Run(t, append([]string{"search", s.Path(vaultDir)}, s.days(daysAgo, daysAgo)...)...).RequireExit(1)
		assert.Contains(t, result.Stderr, s.file(daysAgo))
		assert.NotContains(t, result.Stderr, "no event matches")
		replay := s.Run(append([]string{"replay", s.Path(vaultDir), "--sink", "local"}, s.days(daysAgo, daysAgo)...)...)
		assert.Contains(t, replay.RequireExit(1).Stdout, filepath.Base(s.file(daysAgo)))
	}
	assert.Empty(t, s.search(vaultDir, s.days(emptyDay, emptyDay)...).RequireExit(0).Output())
}

func TestRepairLeavesEachEventOnceAndNamesWhatIsLost(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]bool{"alone": false, "beside the daemon": true}, func(t *testing.T, beside bool) {
		s := newSealedRig(t)
		assert.Contains(t, s.Run("repair", "--sink", "vault").RequireExit(0).Stdout, "nothing needed repair")
		s.Run("repair", "--sink", "local").RequireExit(64)
		flipByte(t, s.file(12))
		require.NoError(t, os.Remove(s.file(13)))
		require.NoError(t, os.Remove(s.file(2)))
		s.Backfill(s.Ago(14*day), s.Ago(11*day), "--resend", "vault")
		s.Config.Schedule = "@yearly"
		if beside {
			s.StartDaemon()
		}

		s.Run("repair", "--sink", "vault").RequireExit(0)

		assert.Equal(t, 3, strings.Count(s.verifySealed(18, 9).RequireExit(0).Stdout, "repaired: "))
		requireAllArchived(t, s.Rig)
		harness.RequireSame(t, s.API.Records(), harness.ParseEvents(t, []byte(s.search(vaultDir).RequireExit(0).Stdout)))

		require.NoError(t, os.Remove(s.file(17)))
		gone := where(s.API.Records(), s.on(17))[0]
		s.API.Remove(func(r simulator.Record) bool { return r.At.Equal(gone.At) })
		s.API.Add(recordAt(gone.At, "not yet collected, and no stand-in for it"))
		assert.Contains(t, s.Run("repair", "--sink", "vault").RequireExit(1).Stdout, "lost: ")
		assert.Contains(t, verifyVault(t, s.Rig).RequireExit(1).Stdout, "lost: ")
		s.Run("status", "--max-lag", "1h").RequireExit(1)
	})
}

func TestDaemonVerifiesItsArchiveOnSchedule(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, `verify_schedule: "@every 1s"`)
	rig.Once()
	rig.Config.Listen = "127.0.0.1:0"
	daemon := rig.StartDaemon()
	daemon.AwaitLog("verified the archive")
	rig.Run("status", "--max-lag", "1h").RequireExit(0)

	damaged := harness.ArchiveFiles(t, rig.Path(vaultDir))[3]
	flipByte(t, damaged)
	daemon.Await("the fault", func() bool { return strings.Contains(rig.Status().Sinks[1].LastError, filepath.Base(damaged)) })
	rig.Run("status", "--max-lag", "1h").RequireExit(1)
	metrics := metricsPageOf(t, daemon)
	assert.Contains(t, metrics, `auditshipper_archive_faults{sink="vault"} 1`)
	assert.Regexp(t, `auditshipper_archive_last_verified_timestamp_seconds\{sink="vault"\} 1\.\d+e\+09`, metrics)
	daemon.Stop(syscall.SIGTERM).RequireExit(0)
	rig.Run("status", "--max-lag", "1h").RequireExit(1)

	rig.Run("repair", "--sink", "vault").RequireExit(0)
	rig.Run("status", "--max-lag", "1h").RequireExit(0)
}

func metricsPageOf(t *testing.T, daemon *harness.Process) string {
	address := regexp.MustCompile(`"listen":"(.+?)"`).FindStringSubmatch(daemon.Stderr())[1]
	reply, err := http.Get("http://" + address + "/metrics")
	require.NoError(t, err)
	defer reply.Body.Close()
	page, err := io.ReadAll(reply.Body)
	require.NoError(t, err)
	return string(page)
}
