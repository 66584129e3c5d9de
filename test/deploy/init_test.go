package deploy_test

import (
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestInitAsRootLeavesWhatTheServiceCanRead(t *testing.T) {
	t.Parallel()
	m := install(t, newVersion)
	m.populate(1, 20)
	m.write("/tmp/secret", simulator.DefaultClientSecret, 0o600)
	args := []string{
		"init", "--dir", "/etc/auditshipper", "--name", "contoso", "--api-url", m.api.URL(), "--token-url", m.api.TokenURL(),
		"--client-id", "app", "--client-secret-file", "/tmp/secret",
	}

	m.shell(m.asRoot, args...).RequireExit(0)

	m.shell(m.asRoot, "check").RequireExit(0)
	assert.Equal(t, 20, m.shell(m.asService, "once", "--json").RequireExit(0).Summary().New())
	m.shell(m.asRoot, "verify", archiveDir, "--public-key", "/etc/auditshipper/archive.pub").RequireExit(0)
	assert.FileExists(t, m.path(configPath+".example"))
	m.shell(m.asRoot, args...).RequireExit(1)

	require.NoError(t, os.Chmod(m.path("/etc/auditshipper/archive.key"), 0o600))
	assert.Regexp(t, `signing_key_file: root can read .*archive.key, but the user auditshipper`, m.shell(m.asRoot, "check").RequireExit(78).Stderr)
}

func TestCheckKnowsWhichCredentialsSystemdHandsOver(t *testing.T) {
	t.Parallel()
	m := install(t, newVersion).configure()
	m.shell(m.asRoot, "check").RequireExit(0)

	m.write("/etc/auditshipper/credentials/other", simulator.DefaultClientSecret, 0o600)
	m.editConfig("}/aos-secret", "}/other")
	assert.Contains(t, m.shell(m.asRoot, "check").RequireExit(78).Stderr, "add LoadCredential=other:")

	const dropIns = "/etc/systemd/system/auditshipper.service.d"
	require.NoError(t, os.MkdirAll(m.path(dropIns), 0o755))
	m.write(dropIns+"/override.conf", "[Service]\nLoadCredential=other:/etc/auditshipper/credentials/other\n", 0o644)
	m.shell(m.asRoot, "check").RequireExit(0)
}

func TestStatusSaysWhenALocalConfigHidesTheServices(t *testing.T) {
	t.Parallel()
	m := install(t, newVersion).configure()
	m.write("/tmp/config.yaml", read(t, m.root, configPath), 0o644)
	statusIn := func(dir string) harness.Result {
		return harness.Launch(t, &exec.Cmd{Path: programPath, Args: []string{programPath, "status"}, Dir: dir, Env: []string{}, SysProcAttr: &syscall.SysProcAttr{Chroot: m.root}}).Wait()
	}

	assert.Contains(t, statusIn("/tmp").Stderr, "./config.yaml hides the service's config")
	assert.Empty(t, statusIn("/etc/auditshipper").RequireExit(0).Stderr)
}
