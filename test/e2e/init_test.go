package e2e_test

import (
	"crypto/x509"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// inFolder runs a command in a folder, as a user without --config does.
func inFolder(t *testing.T, dir string, args ...string) harness.Result {
	t.Helper()
	command := harness.Command(t, args...)
	command.Dir = dir
	return harness.Launch(t, command).Wait()
}

func namesIn(t *testing.T, dir string) (names []string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func TestInitLeadsToASignedArchive(t *testing.T) {
	t.Parallel()
	api, dir := harness.StartAPI(t, simulator.Options{AnyClientID: true}), t.TempDir()
	api.Add(simulator.Generate(1, 20, time.Now().Add(-3*day), time.Now())...)
	const awkward = `~a: ${b} #"c\.txt`
	require.NoError(t, os.WriteFile(filepath.Join(dir, awkward), []byte(simulator.DefaultClientSecret+"\r\n"), 0o600))
	args := []string{"init", "--name", "null", "--api-url", api.URL(), "--token-url", api.TokenURL(), "--client-id", "*id: ${x}", "--client-secret-file", awkward}

	assert.Contains(t, inFolder(t, dir, args...).RequireExit(0).Stdout, "auditshipper check")

	assert.ElementsMatch(t, []string{awkward, "archive.key", "archive.pub", "config.yaml"}, namesIn(t, dir))
	key, err := os.Stat(filepath.Join(dir, "archive.key"))
	require.NoError(t, err)
	assert.EqualValues(t, 0o600, key.Mode().Perm())
	assert.NotContains(t, inFolder(t, dir, "check").RequireExit(0).Stdout, "warning")
	assert.Equal(t, 20, inFolder(t, dir, "once", "--json").RequireExit(0).Summary().New())
	inFolder(t, dir, "verify", "archive", "--public-key", "archive.pub").RequireExit(0)
	assert.Contains(t, inFolder(t, dir, "status").RequireExit(0).Stdout, "config: "+filepath.Join(dir, "config.yaml"))

	assert.Contains(t, inFolder(t, dir, args...).RequireExit(1).Stderr, "overwrites nothing")
}

func TestInitSetsUpAChatAndAHeartbeat(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	addDeletions(rig, 0, 1)
	monitor, slack, dir := startMonitor(t, rig), addChannel(t, rig, ""), rig.Path("new")
	args := []string{
		"init", "--dir", dir, "--name", "contoso", "--api-url", rig.API.URL(), "--token-url", rig.API.TokenURL(), "--client-id", "app",
		"--client-secret-file", rig.WriteFile("secret", []byte(simulator.DefaultClientSecret)),
		"--chat-url-file", rig.WriteFile("chat", []byte(slack.URL+"/"+monitorKey)),
		"--heartbeat-url-file", rig.WriteFile("monitor", []byte(rig.Config.HeartbeatURL)),
	}

	assert.Contains(t, inFolder(t, rig.Dir, args...).RequireExit(64).Stderr, "add --chat-type")
	assert.Contains(t, inFolder(t, rig.Dir, append(args, "--chat-type", "slack")...).RequireExit(0).Stdout, "test-message chat")
	inFolder(t, dir, "once").RequireExit(0)

	assert.NotContains(t, string(rig.ReadFile("new/config.yaml")), monitorKey)
	assert.Equal(t, []string{"1 AvePoint audit event"}, slack.titles())
	assert.EqualValues(t, 1, monitor.beats.Load())
}

func TestInitMakesACertificateThatTheUploadAccepts(t *testing.T) {
	t.Parallel()
	dir, unused := filepath.Join(t.TempDir(), "new", "folder"), closedURL(t)
	result := harness.Run(t, "init", "--dir", dir, "--name", "contoso", "--api-url", unused, "--token-url", unused+"/connect/token",
		"--client-id", simulator.DefaultClientID, "--new-certificate").RequireExit(0)
	assert.Contains(t, result.Stdout, "Upload "+filepath.Join(dir, "app.cer"))

	upload, err := os.ReadFile(filepath.Join(dir, "app.cer"))
	require.NoError(t, err)
	certificate, err := x509.ParseCertificate(upload)
	require.NoError(t, err)
	api, config := harness.StartAPI(t, simulator.Options{Certificate: certificate}), filepath.Join(dir, "config.yaml")
	text, err := os.ReadFile(config)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(config, []byte(strings.ReplaceAll(string(text), unused, api.URL())), 0o600))
	assert.Regexp(t, `ok +tenant contoso`, inFolder(t, dir, "check").RequireExit(0).Stdout)
}

func TestInitWritesNothingUnlessItWritesAll(t *testing.T) {
	t.Parallel()
	for flags, says := range map[string]string{
		"":                           "add --name; --region; --client-id; --client-secret-file or --new-certificate",
		"--name a.com":               `--name: "a.com" is not a valid name; write "a"`,
		"--region usa":               `--region: "usa" is unknown; the nearest is "us"`,
		"--api-url http://a.example": "--api-url: ",
		"--region us --api-url https://a.example":   "give either",
		"--chat-url-file https://a.example/hunter2": "not the secret itself",
		"--chat-type teams":                         "needs --chat-url-file",
		"--client-secret-file hunter2":              "not the secret itself",
	} {
		dir := t.TempDir()
		stderr := inFolder(t, dir, append([]string{"init"}, strings.Fields(flags)...)...).RequireExit(64).Stderr
		assert.Contains(t, stderr, says)
		assert.NotContains(t, stderr, "hunter2")
		assert.Empty(t, namesIn(t, dir))
	}
	dir := t.TempDir()
	require.NoError(t, os.Symlink("elsewhere", filepath.Join(dir, "app.cer")))
	inFolder(t, dir, "init", "--name", "a", "--region", "us", "--client-id", "b", "--new-certificate").RequireExit(1)
	assert.Equal(t, []string{"app.cer"}, namesIn(t, dir))
}

func TestInitAsksOnATerminal(t *testing.T) {
	t.Parallel()
	for name, interrupts := range map[string]bool{"answered": false, "interrupted": true} {
		screen, terminal, err := pty.Open()
		require.NoError(t, err)
		defer screen.Close()
		command := harness.Command(t, "init", "--dir", ".")
		command.Stdin, command.Stdout, command.Stderr = terminal, terminal, terminal
		process := harness.Launch(t, command)
		require.NoError(t, terminal.Close())
		shown := new(harness.Buffer)
		go func() { _, _ = io.Copy(shown, screen) }()
		answer := func(question, text string) {
			process.Await("it asks "+question, func() bool { return strings.Contains(shown.String(), question) })
			_, err := screen.WriteString(text + "\n")
			require.NoError(t, err)
		}

		answer("A short name", "contoso.com")
		answer(`write "contoso"`, "contoso")
		answer("Germany, Frankfurt", "frankfurt")
		answer("client ID", "an-id")
		if interrupts {
			process.Stop(syscall.SIGINT).RequireExit(1)
			assert.Empty(t, namesIn(t, command.Dir), name)
			continue
		}
		answer("[Y/n]", "n")
		answer("client secret", "hunter2")
		answer("webhook URL", "https://hooks.slack.com/services/hunter2")
		answer("heartbeat URL", "")
		process.Wait().RequireExit(0)

		text, err := os.ReadFile(filepath.Join(command.Dir, "config.yaml"))
		require.NoError(t, err)
		assert.Contains(t, string(text), "region: de\n")
		assert.Contains(t, string(text), "\n    type: slack\n")
		assert.NotContains(t, string(text), "hunter2")
		assert.NotContains(t, inFolder(t, command.Dir, "check", "--offline").RequireExit(0).Stdout, "warning")
	}
}

func TestCheckOfflineTouchesNothing(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Tenant().ClientSecret = "${AOS_SECRET}"

	assert.Regexp(t, `^ok +config .*no state, tenant or sink was tried\nwarning .*not checked: .*AOS_SECRET.*\n$`, rig.Run("check", "--offline").RequireExit(0).Stdout)

	assert.Zero(t, rig.API.RequestCount(simulator.TokenService))
	assert.Equal(t, []string{harness.ConfigFile}, namesIn(t, rig.Dir))
	rig.Tenant().Start = "soon"
	rig.Run("check", "--offline").RequireExit(78)
}

func TestARefusalNamesWhatIsOddAboutTheSecret(t *testing.T) {
	t.Parallel()
	const secret = simulator.DefaultClientSecret
	inParallel(t, map[string][2]string{
		"curly quotes": {"‘" + secret + "’", "curly quotes"},
		"quotes":       {"'" + secret + "'", "quotes around it"},
		"space":        {secret + " ", "ends with a space"},
		"variable":     {"$APP_SECRET", `write \$\{NAME\}`},
	}, func(t *testing.T, c [2]string) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.Tenant().ClientSecret = c[0]
		assert.Regexp(t, `failed +tenant .*invalid_client.*`+c[1], rig.Run("check").RequireExit(1).Stdout)
	})
}
