package e2e_test

import (
	"bufio"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/sinks/httpsink/httpsinktest"
	"auditshipper/internal/sinks/webhook/webhooktest"
	"auditshipper/test/harness"
)

func addWebhook(t *testing.T, rig *harness.Rig, receiver *httpsinktest.Server, more string) {
	t.Helper()
	rig.RemoveAddedSinks()
	rig.AddSink("{name: far, type: webhook, url: %q, headers: {Authorization: %q}, %s}", receiver.URL+webhooktest.Target, webhooktest.Authorization, more)
}

func TestANarrowedSinkKeepsOtherTenantsBacklogAsDeadLetters(t *testing.T) {
	t.Parallel()
	rig, receiver := harness.New(t, simulator.Behaviour{}), webhooktest.Start(t, false)
	oneWindow(rig, 10)
	rig.AddTenant("fabrikam")
	addWebhook(t, rig, receiver, "")
	fix := receiver.Fail(webhooktest.Failure(http.StatusServiceUnavailable))
	rig.Run("once", "--retry-for", "1ms").RequireExit(1)
	fix()

	// Its own tenant is renamed as well, and the backlog has the old name.
	rig.Tenant().Name, rig.Tenant().ID = "contoso-eu", "contoso"
	addWebhook(t, rig, receiver, "tenants: [contoso-eu]")
	assert.Equal(t, harness.SinkSummary{Name: "far", Delivered: 10, DeadLetters: 10}, rig.Run("once", "--json").RequireExit(1).Summary().Sinks[1])
	rig.Run("dead-letters", "retry").RequireExit(1)
	assert.NotContains(t, string(slices.Concat(receiver.Kept()...)), `"tenant":"fabrikam"`)
	assert.Contains(t, rig.Run("dead-letters", "list").Stdout, "fabrikam is no longer among this sink's tenants")

	addWebhook(t, rig, receiver, "")
	rig.Run("dead-letters", "retry").RequireExit(0)
	assert.Len(t, receiver.Kept(), 20)
}

func TestASinkThatRejectsEverythingIsHeldAtTheSpoolsLimit(t *testing.T) {
	t.Parallel()
	rig, receiver := harness.New(t, simulator.Behaviour{}), webhooktest.Start(t, false)
	rig.Config.Spool.MaxSize = "128KiB"
	rig.Populate(1, 1500)
	addWebhook(t, rig, receiver, "reject_statuses: [422], batch_events: 1")
	fix := receiver.Fail(webhooktest.Failure(http.StatusUnprocessableEntity))

	result := rig.Run("once", "--retry-for", "1ms").RequireExit(1)
	assert.Contains(t, result.Output(), "dead letters fill spool.max_size")
	held := rig.Status().Sinks[1]
	assert.Contains(t, held.LastError, "dead-letters drop --sink far")
	assert.Less(t, held.DeadLetters, 1200)
	assert.Contains(t, rig.Run("check").RequireExit(1).Stdout, "dead letters")

	fix()
	daemon := rig.StartDaemon()
	rig.Run("dead-letters", "drop").RequireExit(64)
	rig.Run("dead-letters", "drop", "--sink", "fat").RequireExit(64)
	assert.Equal(t, fmt.Sprintf("sink far: dropped %d dead letters\n", held.DeadLetters), rig.Run("dead-letters", "drop", "--sink", "FAR").RequireExit(0).Stdout)
	daemon.Await("all the others arrive", func() bool { return len(receiver.Kept()) == 1500-held.DeadLetters })
	assert.Empty(t, rig.Status().Sinks[1].LastError)
}

func TestTheDaemonEndsWithTheReaderOfItsOutput(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	oneWindow(rig, 25)
	rig.Config.Sinks[0].Path = "-"
	reader, writer, err := os.Pipe()
	require.NoError(t, err)
	var log harness.Buffer
	command := rig.Command("run")
	command.Stdout, command.Stderr = writer, &log
	require.NoError(t, command.Start())
	t.Cleanup(func() { _ = command.Process.Kill() })
	require.NoError(t, writer.Close())

	_, err = bufio.NewReaderSize(reader, 16).ReadString('\n')
	require.NoError(t, err)
	require.NoError(t, reader.Close())
	require.Error(t, command.Wait())
	assert.Equal(t, 1, command.ProcessState.ExitCode())
	assert.Contains(t, log.String(), "its reader has gone")

	harness.RequireSame(t, rig.API.Records(), harness.ParseEvents(t, []byte(rig.Run("once").RequireExit(0).Stdout)))
}

func TestRenewedCredentialsNeedNoReload(t *testing.T) {
	t.Parallel()
	bundle := func() ([]byte, *x509.Certificate) {
		key, certificate := newAppCertificate(t, 365*day)
		return slices.Concat(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw}),
			pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})), certificate
	}
	inParallel(t, map[string]bool{"secret": false, "certificate": true}, func(t *testing.T, byCertificate bool) {
		stale, fresh, options := []byte("stale-secret"), []byte(simulator.DefaultClientSecret), simulator.Options{}
		if byCertificate {
			stale, _ = bundle()
			fresh, options.Certificate = bundle()
		}
		rig, receiver := harness.NewFor(t, harness.StartAPI(t, options)), webhooktest.Start(t, false)
		oneWindow(rig, 5)
		rig.Config.Schedule = "@every 1s"
		rig.Tenant().ClientSecret = ""
		if byCertificate {
			rig.Tenant().CertificateFile = rig.WriteFile("app", stale)
		} else {
			rig.Tenant().ClientSecretFile = rig.WriteFile("app", stale)
		}
		rig.AddSink("{name: far, type: webhook, url: %q, headers: {Authorization_file: %s}}", receiver.URL+webhooktest.Target, rig.WriteFile("header", []byte("Bearer stale")))

		daemon := rig.StartDaemon()
		daemon.AwaitLog("the token service answered")
		rig.WriteFile("app", fresh)
		daemon.AwaitLog("401 Unauthorized: no:")
		rig.WriteFile("header", []byte(webhooktest.Authorization))
		daemon.Await("the events arrive", func() bool { return len(receiver.Kept()) == 5 })
		assert.NotContains(t, daemon.Stop(syscall.SIGTERM).RequireExit(0).Output(), webhooktest.Secret)
	})
}

func TestCheckSaysWhenSystemdsCopyIsStale(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	for _, folder := range []string{"credentials", "copies"} {
		require.NoError(t, os.Mkdir(rig.Path(folder), 0o700))
		rig.WriteFile(folder+"/aos-secret", []byte(simulator.DefaultClientSecret))
	}
	rig.Tenant().ClientSecret, rig.Tenant().ClientSecretFile = "", "${CREDENTIALS_DIRECTORY}/aos-secret"
	rig.Env = []string{"CREDENTIALS_DIRECTORY=" + rig.Path("copies")}
	rig.StartDaemon()
	rig.Env = nil
	warns := func() bool {
		return strings.Contains(rig.Run("check").RequireExit(0).Stdout, "systemd's copy of the credential aos-secret differs")
	}

	assert.False(t, warns())
	rig.WriteFile("credentials/aos-secret", []byte("renewed"))
	assert.True(t, warns())
}
