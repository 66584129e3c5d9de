package e2e_test

import (
	"net/http"
	"os"
	"regexp"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// hold keeps some requests to the API waiting.
type hold struct {
	count   atomic.Int64
	release func()
}

func holdRequests(t *testing.T, rig *harness.Rig, matches func(simulator.Request) bool) *hold {
	released := make(chan struct{})
	h := &hold{release: sync.OnceFunc(func() { close(released) })}
	t.Cleanup(h.release)
	rig.API.SetBehaviour(simulator.Behaviour{Intercept: func(r simulator.Request) simulator.Fault {
		if r.Endpoint == simulator.AuditAPI && matches(r) {
			h.count.Add(1)
			<-released
		}
		return nil
	}})
	return h
}

func (h *hold) await(asking *harness.Process) {
	asking.Await("it waits for the API", func() bool { return h.count.Load() > 0 })
}

// requireAliveAfterReload requires that a reload returns, and that the daemon then polls and answers.
func requireAliveAfterReload(t *testing.T, rig *harness.Rig, daemon *harness.Process) {
	t.Helper()
	rig.Run("reload").RequireExit(0)
	rig.Feed(daemon, uint64(len(rig.API.Records())), 3)
	assert.True(t, rig.Status().Running)
	assert.Contains(t, metricsPageOf(t, daemon), "auditshipper_config_last_reload_successful 1")
	address := regexp.MustCompile(`"listen":"(.+?)"`).FindStringSubmatch(daemon.Stderr())[1]
	reply, err := (&http.Client{Timeout: harness.MaxWait}).Get("http://" + address + "/healthz")
	require.NoError(t, err)
	defer reply.Body.Close()
	assert.Equal(t, http.StatusOK, reply.StatusCode)
}

func TestReloadWhileARepairWaitsForTheAPI(t *testing.T) {
	t.Parallel()
	s := newSealedRig(t)
	s.Config.Schedule, s.Config.Listen = "@every 1s", "127.0.0.1:0"
	s.Tenant().Timeout = "1h"
	daemon := s.StartDaemon()
	require.NoError(t, os.Remove(s.file(12)))
	var taken atomic.Bool
	noon := s.Ago(12 * day).Truncate(day).Add(12 * time.Hour)
	held := holdRequests(t, s.Rig, func(r simulator.Request) bool { return r.Covers(noon) && !taken.Swap(true) })
	repair := s.Start("repair", "--sink", "vault")
	held.await(repair)

	// Days settle meanwhile, so that the daemon has some to seal.
	s.API.Add(recordAt(s.Ago(17*day), "late"))
	s.Backfill(s.Ago(18*day), s.Ago(16*day))
	s.Tenant().Sweep.Schedule = "@every 1s"
	requireAliveAfterReload(t, s.Rig, daemon)
	daemon.AwaitLog("sealed settled days")
	requireAliveAfterReload(t, s.Rig, daemon)

	require.False(t, repair.Exited())
	held.release()
	repair.Wait().RequireExit(0)
	awaitHealth(s.Rig, daemon)
	daemon.Stop(os.Interrupt).RequireExit(0)
	s.Once()
	requireAllArchived(t, s.Rig)
	verifyVault(t, s.Rig).RequireExit(0)
}

func TestReloadWhileTheRefillOfAnAcceptedArchiveWaitsForTheAPI(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.Config.Schedule, rig.Config.Listen = "@every 1s", "127.0.0.1:0"
	rig.Tenant().Timeout = "1h"
	rig.Once()
	require.NoError(t, os.RemoveAll(rig.Path(vaultDir)))
	held := holdRequests(t, rig, func(r simulator.Request) bool { return r.Covers(rig.Ago(longAgo)) })
	daemon := rig.StartDaemon()

	rig.Run("accept", "--sink", "vault").RequireExit(0)
	held.await(daemon)

	assert.Contains(t, rig.Run("accept", "--sink", "vault").RequireExit(0).Stdout, "nothing is waiting", "nothing is given up before the API has answered")
	requireAliveAfterReload(t, rig, daemon)
	requireError(t, rig, "archive_incomplete")

	held.release()
	awaitHealth(rig, daemon)
	assert.NotContains(t, daemon.Stop(os.Interrupt).RequireExit(0).Stderr, "refilling the archive fails")
	rig.Once()
	requireAllArchived(t, rig)
	rig.RequireAllShipped()
}
