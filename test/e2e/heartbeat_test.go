package e2e_test

import (
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// monitorKey is the part of a monitor's URL that must stay secret.
const monitorKey = "5ecret-0f-the-m0nitor"

// monitor counts the heartbeats of a rig.
type monitor struct {
	t       *testing.T
	beats   atomic.Int64
	failing atomic.Bool
}

func startMonitor(t *testing.T, rig *harness.Rig) *monitor {
	m := &monitor{t: t}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, "GET /ping/"+monitorKey, r.Method+" "+r.URL.Path)
		if m.failing.Load() {
			http.Error(w, "no such check: "+r.URL.Path, http.StatusNotFound)
		}
		m.beats.Add(1)
	}))
	t.Cleanup(server.Close)
	rig.Config.HeartbeatURL = server.URL + "/ping/" + monitorKey
	return m
}

func (m *monitor) awaitBeat(daemon *harness.Process) {
	before := m.beats.Load()
	daemon.Await("a heartbeat comes", func() bool { return m.beats.Load() > before })
}

// requireSilence lets whole rounds of polls pass, after one for a heartbeat that is on its way.
func (m *monitor) requireSilence(rig *harness.Rig, daemon *harness.Process) {
	m.t.Helper()
	awaitPolls(rig, daemon, 1)
	before := m.beats.Load()
	awaitPolls(rig, daemon, 2)
	require.Equal(m.t, before, m.beats.Load(), "heartbeats while an error holds")
}

func TestOnceSendsAHeartbeatUnlessAnErrorHolds(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Populate(1, 10)
	monitor := startMonitor(t, rig)

	fix := breakFileSink(t, rig)
	failingOnce(t, rig)
	assert.Zero(t, monitor.beats.Load())

	fix()
	assert.Empty(t, rig.Once().Conditions)
	assert.EqualValues(t, 1, monitor.beats.Load())

	rig.Run("check").RequireExit(0)
	rig.Status()
	requireSteady(t, rig)
	assert.EqualValues(t, 1, monitor.beats.Load(), "no other command says that polls go on")

	rig.API.SetBehaviour(simulator.Behaviour{ClockSkew: 10 * time.Minute})
	assert.Equal(t, []string{"clock_skew"}, rig.Once().Conditions.Codes())
	assert.EqualValues(t, 2, monitor.beats.Load(), "a warning does not stop it")
}

func TestDaemonSendsAHeartbeatOnlyOnceEveryTenantHasPolled(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@every 1s"
	rig.Populate(1, 10)
	rig.AddTenant("slow")
	monitor := startMonitor(t, rig)
	release := holdRequests(t, rig, func(r simulator.Request) bool { return r.ClientID == "slow" }).release
	daemon := rig.StartDaemon()

	awaitPolls(rig, daemon, 3)
	assert.Zero(t, monitor.beats.Load())

	release()
	monitor.awaitBeat(daemon)
	rig.AddSink("{name: second, type: file, path: second.jsonl}")
	requireWarning(t, rig, "config_not_loaded")
	monitor.awaitBeat(daemon)
	monitor.awaitBeat(daemon)
}

func TestFailingMonitorIsAWarningThatKeepsItsURLSecret(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule, rig.Config.Listen = "@every 1s", "127.0.0.1:0"
	rig.Populate(1, 10)
	monitor := startMonitor(t, rig)
	monitor.failing.Store(true)

	printed := rig.Run("once").RequireExit(0).Output()
	assert.Regexp(t, "warning: heartbeat_failing.*404", printed)

	daemon := rig.StartDaemon()
	daemon.AwaitLog("heartbeat_failing")
	assert.Contains(t, requireWarning(t, rig, "heartbeat_failing").Message, "404")
	printed += rig.Run("check").RequireExit(0).Output() + rig.Run("status", "--json").Output() + metricsPageOf(t, daemon)

	monitor.failing.Store(false)
	daemon.AwaitLog("a condition has ended")
	requireNoCondition(t, rig)
	printed += daemon.Stop(syscall.SIGTERM).RequireExit(0).Output()

	rig.Config.HeartbeatURL = closedURL(t) + "/ping/" + monitorKey
	unreachable := rig.Run("once").RequireExit(0).Output()
	assert.Regexp(t, "warning: heartbeat_failing.*refused", unreachable)
	assert.NotContains(t, printed+unreachable+string(rig.ReadFile(harness.StateFile)), monitorKey)
}
