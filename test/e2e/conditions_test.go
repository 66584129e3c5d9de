package e2e_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// conditionIn returns the first one with the code, which must be there.
func conditionIn(t *testing.T, list harness.Conditions, code string) harness.Condition {
	t.Helper()
	require.Contains(t, list.Codes(), code, "%+v", list)
	return list[slices.Index(list.Codes(), code)]
}

// requireError requires that an error fails `status --max-lag`, and that `status` prints it with its fix.
func requireError(t *testing.T, rig *harness.Rig, code string) harness.Condition {
	t.Helper()
	status := harness.Decode[harness.Status](rig.Run("status", "--json", "--max-lag", "1h").RequireExit(1))
	c := conditionIn(t, status.Conditions, code)
	assert.Equal(t, "error", c.Severity)
	assert.Regexp(t, "(?s)error: "+code+".*fix: "+regexp.QuoteMeta(c.Fix), rig.Run("status").RequireExit(0).Stdout)
	return c
}

// requireWarning requires a condition that does not fail `status --max-lag`.
func requireWarning(t *testing.T, rig *harness.Rig, code string) harness.Condition {
	t.Helper()
	status := harness.Decode[harness.Status](rig.Run("status", "--json", "--max-lag", "1h").RequireExit(0))
	c := conditionIn(t, status.Conditions, code)
	assert.Equal(t, "warning", c.Severity)
	assert.NotEmpty(t, c.Fix)
	return c
}

func requireNoCondition(t *testing.T, rig *harness.Rig) {
	t.Helper()
	require.Empty(t, harness.Decode[harness.Status](rig.Run("status", "--json", "--max-lag", "1h").RequireExit(0)).Conditions)
}

func awaitCondition(rig *harness.Rig, daemon *harness.Process, code string) {
	daemon.Await(code+" holds", func() bool { return rig.Status().Conditions.Has(code) })
}

func awaitHealth(rig *harness.Rig, daemon *harness.Process) {
	daemon.Await("no error holds", func() bool { return rig.Run("status", "--max-lag", "1h").Code == 0 })
}

// awaitPolls returns once that many more polls have begun. Each asks further than the last.
func awaitPolls(rig *harness.Rig, daemon *harness.Process, count int) {
	furthest := func() (end time.Time) {
		for _, request := range rig.API.Requests(simulator.AuditAPI) {
			// A sweep that finds nothing asks for a wide range, which reaches into the future.
			if request.End.After(end) && request.End.Sub(request.Received) < time.Hour {
				end = request.End
			}
		}
		return end
	}
	for range count {
		last := furthest()
		daemon.Await("it has polled again", func() bool { return furthest().After(last) })
	}
}

// commandInFix returns the arguments of the command of that name which a fix quotes.
func commandInFix(t *testing.T, c harness.Condition, name string) []string {
	t.Helper()
	quoted := regexp.MustCompile("`auditshipper (" + name + "[^`]*)`").FindStringSubmatch(c.Fix)
	require.NotNil(t, quoted, "no %s in the fix of %+v", name, c)
	return strings.Fields(quoted[1])
}

func conditionSeries(code, severity, tenant, sink string) string {
	return fmt.Sprintf("auditshipper_condition{code=%q,severity=%q,sink=%q,tenant=%q} 1\n", code, severity, sink, tenant)
}

func TestAPIThatGoesBlankShowsInEveryReportUntilItRecovers(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule, rig.Config.Listen = "@every 1s", "127.0.0.1:0"
	rig.Tenant().Sweep.Schedule = "@yearly" // The polls must notice it, and the recovery too.
	rig.Populate(1, 100)
	monitor := startMonitor(t, rig)
	daemon := rig.StartDaemon()
	rig.Feed(daemon, 2, 5)
	monitor.awaitBeat(daemon)
	requireNoCondition(t, rig)

	rig.API.SetBehaviour(simulator.Behaviour{EmptySpell: true})
	awaitCondition(rig, daemon, "source_shrank")

	c := requireError(t, rig, "source_shrank")
	assert.Equal(t, "contoso", c.Tenant)
	assert.Empty(t, c.Sink)
	assert.WithinRange(t, c.Since, rig.Now, time.Now())
	assert.Contains(t, c.Message, "the API shows no record at all")
	assert.Contains(t, c.Fix, "accept --tenant contoso")
	assert.Regexp(t, "warning +tenant contoso.*source_shrank.*accept --tenant contoso", rig.Run("check").RequireExit(0).Stdout)
	assert.Contains(t, metricsPageOf(t, daemon), conditionSeries("source_shrank", "error", "contoso", ""))
	monitor.requireSilence(rig, daemon)

	daemon.Stop(syscall.SIGTERM).RequireExit(0)
	assert.Equal(t, c, requireError(t, rig, "source_shrank"), "with no daemon")
	assert.Equal(t, c, conditionIn(t, failingOnce(t, rig).Summary().Conditions, "source_shrank"))
	daemon = rig.StartDaemon()
	assert.Equal(t, c, requireError(t, rig, "source_shrank"), "under the next daemon")

	rig.API.SetBehaviour(simulator.Behaviour{})
	awaitHealth(rig, daemon)
	monitor.awaitBeat(daemon)
	requireNoCondition(t, rig)
	assert.NotContains(t, rig.Run("check").RequireExit(0).Stdout, "warning")
	assert.NotContains(t, metricsPageOf(t, daemon), "auditshipper_condition{")
	rig.RequireAllShipped()
}

func TestExpiredSecretIsAnErrorAfterOnePoll(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule, rig.Config.Listen = "@yearly", "127.0.0.1:0"
	rig.Populate(1, 10)
	rig.AddTenant("fabrikam")
	rig.Once()
	rig.Tenant().ClientSecret = "has-expired"
	daemon := rig.StartDaemon()

	awaitCondition(rig, daemon, "tenant_failing")

	page := metricsPageOf(t, daemon)
	assert.Contains(t, page, conditionSeries("tenant_failing", "error", "contoso", ""))
	assert.Equal(t, 1, strings.Count(page, "auditshipper_condition{"), "the other tenant has none")
	assert.Contains(t, requireError(t, rig, "tenant_failing").Message, "invalid_client")

	rig.Tenant().ClientSecret = simulator.DefaultClientSecret
	rig.Run("reload").RequireExit(0)
	awaitHealth(rig, daemon)
	assert.NotContains(t, metricsPageOf(t, daemon), "auditshipper_condition{")
}

func TestChangedConfigIsAWarningUntilItIsLoaded(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@yearly"
	rig.Populate(1, 10)
	rig.Once()
	daemon := rig.StartDaemon()
	rig.WriteFile(harness.ConfigFile, rig.ReadFile(harness.ConfigFile)) // Only a new text counts.
	requireNoCondition(t, rig)

	rig.AddSink("{name: second, type: file, path: second.jsonl}")
	assert.Equal(t, []string{"reload"}, commandInFix(t, requireWarning(t, rig, "config_not_loaded"), "reload"))
	assert.Regexp(t, "warning +config .*config_not_loaded.*auditshipper reload", rig.Run("check").RequireExit(0).Stdout)
	rig.Run("reload").RequireExit(0)
	requireNoCondition(t, rig)
	assert.NotContains(t, rig.Run("check").RequireExit(0).Stdout, "warning")

	rig.Config.Schedule = "often"
	require.NotZero(t, rig.Run("reload").Code)
	assert.Regexp(t, "reload was refused.*schedule", requireWarning(t, rig, "config_not_loaded").Message)
	rig.Config.Schedule = "@yearly"
	requireNoCondition(t, rig)

	rig.Config.Schedule = "@monthly"
	daemon.Stop(syscall.SIGTERM).RequireExit(0)
	requireNoCondition(t, rig)
}

func TestSinkThatHangsIsBehindOnlyBeyondMaxLag(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@every 1s"
	rig.Populate(1, 10)
	answer := make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		select {
		case <-answer:
		case <-t.Context().Done():
		}
	}))
	t.Cleanup(server.Close)
	rig.AddSink("{name: hook, type: webhook, url: %q, timeout: 1h}", server.URL)
	daemon := rig.StartDaemon()
	beyondASecond := func() harness.Conditions {
		return harness.Decode[harness.Status](rig.Run("status", "--json", "--max-lag", "1s")).Conditions
	}

	daemon.Await("the sink is behind", func() bool {
		return slices.ContainsFunc(beyondASecond(), func(c harness.Condition) bool { return c.Code == "sink_behind" && c.Sink == "hook" })
	})
	assert.Contains(t, rig.Run("status", "--max-lag", "1s").RequireExit(1).Stdout, "sink hook has taken none of its backlog")
	awaitHealth(rig, daemon)

	close(answer)
	daemon.Await("it has caught up", func() bool { return !beyondASecond().Has("sink_behind") })
}

func TestWrongClockIsAWarning(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{ClockSkew: -10 * time.Minute})
	rig.Populate(1, 10)
	rig.Once()
	assert.Regexp(t, `clock is (9m5|10m)\S+ ahead of`, requireWarning(t, rig, "clock_skew").Message)

	rig.API.SetBehaviour(simulator.Behaviour{ClockSkew: -20 * time.Second})
	rig.Once()
	requireNoCondition(t, rig)
}

func TestCertificateIsAWarningInItsLastMonth(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]time.Duration{"ten days": 10 * day, "a year": 365 * day}, func(t *testing.T, lasts time.Duration) {
		rig := rigWithCertificate(t, lasts)
		rig.Populate(1, 10)
		rig.Once()
		if lasts > 30*day {
			requireNoCondition(t, rig)
		} else {
			assert.Equal(t, "contoso", requireWarning(t, rig, "certificate_expiring").Tenant)
		}
	})
}

func TestTenantThatHasNeverHadARecordIsAWarning(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Once()
	rig.Once("--sweep")
	assert.Equal(t, "contoso", requireWarning(t, rig, "no_records").Tenant)

	rig.API.Add(recordAt(rig.Ago(time.Minute), "the first"))
	rig.Once("--sweep")
	requireNoCondition(t, rig)
}
