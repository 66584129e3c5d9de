package e2e_test

import (
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func requirePromptStop(t *testing.T, daemon *harness.Process, signal os.Signal) {
	t.Helper()
	signalled := time.Now()
	daemon.Stop(signal).RequireExit(0)
	require.Less(t, time.Since(signalled), 5*time.Second)
}

func TestSignalEndsAnIdleRun(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]os.Signal{"SIGTERM": syscall.SIGTERM, "SIGINT": syscall.SIGINT}, func(t *testing.T, signal os.Signal) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.Config.Schedule = "@yearly"
		rig.Populate(1, 50)
		daemon := rig.Start("run")
		awaitAllShipped(rig, daemon)

		requirePromptStop(t, daemon, signal)

		assert.Zero(t, rig.Once().New())
		rig.RequireAllShipped()
	})
}

func TestSIGTERMEndsRunWhileItWaitsForTheAPI(t *testing.T) {
	t.Parallel()
	type wait struct {
		endpoint simulator.Endpoint
		fault    simulator.Fault
	}
	inParallel(t, map[string]wait{
		"a token":            {simulator.TokenService, simulator.Hang()},
		"a page":             {simulator.AuditAPI, simulator.Hang()},
		"the rest of a page": {simulator.AuditAPI, simulator.HangInBody()},
		"the next attempt":   {simulator.AuditAPI, simulator.Status(http.StatusInternalServerError)},
		"Retry-After":        {simulator.AuditAPI, simulator.RetryAfterSeconds(http.StatusTooManyRequests, 3600)},
	}, func(t *testing.T, c wait) {
		rig := harness.New(t, simulator.Behaviour{Intercept: always(c.endpoint, c.fault)})
		rig.Populate(2, 50)
		daemon := rig.Start("run")
		daemon.Await("it has asked", func() bool { return rig.API.RequestCount(c.endpoint) > 0 })

		requirePromptStop(t, daemon, syscall.SIGTERM)

		rig.API.SetBehaviour(simulator.Behaviour{})
		rig.Once()
		rig.RequireAllShipped()
	})
}

func TestSIGTERMEndsRunDuringATLSHandshake(t *testing.T) {
	t.Parallel()
	silent, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	t.Cleanup(func() { _ = silent.Close() })
	require.NoError(t, silent.SetDeadline(time.Now().Add(harness.MaxWait)))
	rig := harness.New(t, simulator.Behaviour{})
	rig.Tenant().APIURL = "https://" + silent.Addr().String()
	daemon := rig.Start("run")
	connection, err := silent.Accept()
	require.NoError(t, err)
	t.Cleanup(func() { _ = connection.Close() })

	requirePromptStop(t, daemon, syscall.SIGTERM)
}

func TestSIGTERMEndsRunWhileNobodyReadsItsOutput(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{PageSize: 1000})
	rig.Config.Sinks = append(rig.Config.Sinks, harness.Sink{Name: "pipe", Type: "file", Path: "-"})
	rig.Populate(3, 1000) // far more than a pipe holds
	reader, writer, err := os.Pipe()
	require.NoError(t, err)
	t.Cleanup(func() { _, _ = reader.Close(), writer.Close() })
	command := rig.Command("run")
	command.Stdout = writer
	daemon := rig.Launch(command)
	awaitAllShipped(rig, daemon)

	requirePromptStop(t, daemon, syscall.SIGTERM)
}

func TestSIGTERMEndsRunWhileTheSpoolIsFull(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Spool.MaxSize = "1MiB"
	addIncompressible(rig, 3<<20)
	fix := breakFileSink(t, rig)
	daemon := rig.Start("run")
	daemon.Await("it says that it pauses", func() bool { return strings.Contains(daemon.Stderr(), "spool.max_size") })

	requirePromptStop(t, daemon, syscall.SIGTERM)

	fix()
	rig.Once()
	rig.RequireAllShipped()
}
