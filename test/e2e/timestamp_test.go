package e2e_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive/timestamp/tsatest"
	"auditshipper/test/harness"
)

// configureVault replaces the settings of the rig's archive.
func (s sealedRig) configureVault(settings ...string) {
	s.RemoveAddedSinks()
	addVault(s.Rig, strings.Join(settings, ", "))
}

// stampedBy turns stamps on for days that are sealed already, and returns the flag that checks them.
func (s sealedRig) stampedBy(authority *tsatest.Authority) []string {
	s.configureVault("signing_key_file: own.key", authority.Serve(s.t))
	return []string{"--tsa-root", authority.RootFile}
}

// exported returns the folder of a new export.
func (s sealedRig) exported(name string, first, last int) string {
	s.export(name, first, last).RequireExit(0)
	return s.Path(name)
}

func TestEarlierSealsAreStampedWhenTheSettingAppears(t *testing.T) {
	t.Parallel()
	s, authority := newSealedRig(t), tsatest.OpenSSL(t, "sha256")
	root := s.stampedBy(authority)
	assert.Contains(t, verifyVault(t, s.Rig, root...).RequireExit(1).Stdout, "not stamped: contoso: ")
	assert.Contains(t, s.Run("check").RequireExit(0).Stdout, "gives time stamps that lead to root_file")

	s.Once()
	s.Once("--sweep")
	assert.EqualValues(t, 2, authority.Requests.Load(), "one for check, and one for all the seals")
	report := verifyVault(t, s.Rig, slices.Concat(root, s.days(18, 9), []string{"--complete", "--html", s.Path("page.html")})...).RequireExit(0).Stdout
	assert.Regexp(t, `stamped days in `+s.date(9)[:7]+` \(\d+\): existed by \d{4}-`, report)
	assert.Contains(t, report, "Each of those days has a time stamp from the given authority")
	assert.Contains(t, string(s.ReadFile("page.html")), "An outside authority has stamped the seals of 10 days")
	assert.Contains(t, verifyVault(t, s.Rig).RequireExit(0).Stdout, "It has time stamps; add --tsa-root to check them")
	harness.Run(t, append([]string{"verify", s.exported("export", 12, 10)}, root...)...).RequireExit(0)

	stranger := tsatest.StandIn(t, time.Now).RootFile
	assert.Contains(t, verifyVault(t, s.Rig, "--tsa-root", stranger).RequireExit(1).Stdout, "which is not among the given roots")
	verifyVault(t, s.Rig, append(root, "--tsa-root", stranger)...).RequireExit(0)
	assert.Contains(t, verifyVault(t, s.Rig, "--tsa-root", s.publicKey).RequireExit(64).Stderr, "holds no certificate")
}

func TestAnAuthorityThatIsDownDelaysNothingElse(t *testing.T) {
	authority := tsatest.OpenSSL(t, "sha256")
	m := newMirrored(t, authority.Serve(t)+",", "")
	authority.Down.Store(true)
	assert.Contains(t, m.Run("check").RequireExit(1).Stdout, "it answered 503")
	m.Once()
	result := m.Run("once", "--sweep").RequireExit(0)
	assert.Regexp(t, `seals wait for their time stamp.*"the time-stamping authority \S+ it answered 503`, result.Stderr)
	assert.Empty(t, m.Status().Conditions, "the seals have not waited for two days yet")
	assert.Contains(t, m.audit("verify", mirrorURL).RequireExit(0).Stdout, "  sealed days")
	m.audit("verify", mirrorURL, "--tsa-root", authority.RootFile).RequireExit(1)

	authority.Down.Store(false)
	m.Once()
	m.audit("verify", mirrorURL, "--tsa-root", authority.RootFile).RequireExit(0)
	m.requireRestores()

	before := harness.FolderContent(t, m.Path("vault/stamps.d"))
	require.NoError(t, os.RemoveAll(m.Path("vault/stamps.d")))
	assert.Contains(t, m.Run("repair", "--sink", "vault").RequireExit(0).Stdout, ".tsr: it was removed, and was put back from the mirror")
	assert.Equal(t, before, harness.FolderContent(t, m.Path("vault/stamps.d")))
}

func TestTheDaemonStampsASweepOfSeveralTenantsWithOneRequest(t *testing.T) {
	t.Parallel()
	authority := tsatest.OpenSSL(t, "sha256")
	rig := archivedRig(t, authority.Serve(t))
	for i := range 3 {
		rig.AddTenant(fmt.Sprint("customer", i))
	}
	rig.Once()
	for i := range rig.Config.Tenants {
		rig.Config.Tenants[i].Sweep.Schedule = "@every 1h"
	}
	rig.API.MoveClock(2 * time.Hour) // One sweep is due for each tenant.

	daemon := rig.StartDaemon()
	daemon.AwaitLog("stamped seals")
	daemon.Stop(syscall.SIGTERM).RequireExit(0)
	assert.EqualValues(t, 1, authority.Requests.Load())
	verifyVault(t, rig, "--tsa-root", authority.RootFile, "--from", harness.Timestamp(rig.Ago(17*day)), "--to", harness.Timestamp(rig.Ago(10*day))).RequireExit(0)
}

func TestScriptInTheSpecificationChecksAStamp(t *testing.T) {
	harness.Slow(t)
	t.Parallel()
	text := scriptInSpecification(t, "check-stamp")
	s, authority := newSealedRig(t), tsatest.OpenSSL(t, "sha256")
	script := s.Path(s.WriteFile("check-stamp", text))
	// The script gets a PATH with nothing but its three tools.
	require.NoError(t, os.Mkdir(s.Path("tools"), 0o700))
	for _, tool := range scriptTools {
		path, _ := exec.LookPath(tool)
		require.NoError(t, os.Symlink(path, s.Path("tools/"+tool)))
	}
	passes := func(dir, day, root string) bool {
		command := exec.Command("sh", script, dir, "contoso", day, root)
		command.Env = []string{"PATH=" + s.Path("tools")}
		output, err := command.CombinedOutput()
		require.Equal(t, err == nil, strings.Contains(string(output), "OK: the seal of "+day), "%s", output)
		return err == nil
	}
	vault := s.Path(vaultDir)
	assert.False(t, passes(vault, s.date(12), authority.RootFile))

	s.stampedBy(authority)
	s.Once()
	assert.True(t, passes(vault, s.date(12), authority.RootFile))
	assert.True(t, passes(s.exported("export", emptyDay, 12), s.date(emptyDay), authority.RootFile))
	assert.True(t, passes(format3+vaultDir, format3FirstDay, format3+"tsa-root.pem"), "its certificates have expired")
	assert.False(t, passes(vault, s.date(12), tsatest.StandIn(t, time.Now).RootFile))
	assert.False(t, passes(vault, s.date(2), authority.RootFile))

	flipByte(t, strings.Replace(s.file(11), ".jsonl.zst", ".seal.jsonl", 1))
	assert.False(t, passes(vault, s.date(11), authority.RootFile))
	lists, err := filepath.Glob(vault + "/stamps.d/*/*/*.txt")
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(lists[0], append(s.ReadFile(strings.TrimPrefix(lists[0], s.Dir)), strings.Repeat("0", 64)+"\n"...), 0o600))
	assert.False(t, passes(vault, s.date(12), authority.RootFile))
}
