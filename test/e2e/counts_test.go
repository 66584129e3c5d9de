package e2e_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// month is a tenant with an archive, and 600 records over 30 days.
type month struct {
	*harness.Rig
	t *testing.T
	// week is seven whole days that are old enough to settle.
	weekFrom, weekTo time.Time
}

// newMonth sets the API's clock back by some days, so that a test can let them pass.
func newMonth(t *testing.T, daysToCome int) month {
	rig := harness.New(t, simulator.Behaviour{})
	rig.Now = rig.Ago(time.Duration(daysToCome) * day)
	rig.API.MoveClock(-time.Duration(daysToCome) * day)
	rig.Tenant().Start = harness.Timestamp(rig.Ago(30 * day))
	rig.API.Add(simulator.Generate(1, 600, rig.Ago(30*day), rig.Now)...)
	addVault(rig, "")
	from := rig.Ago(21 * day).Truncate(day)
	return month{rig, t, from, from.Add(7 * day)}
}

// passDays lets the API's clock go on, with 20 records a day.
func (m month) passDays(days int) {
	from := m.API.Now()
	m.API.MoveClock(time.Duration(days) * day)
	m.API.Add(simulator.Generate(uint64(from.Unix()/86400), 20*days, from, m.API.Now().Add(-time.Minute))...)
}

func (m month) hide(picks func(r simulator.Record, now time.Time) bool) {
	m.API.Switch(func(b *simulator.Behaviour) { b.Hide = picks })
}

func (m month) inWeek(r simulator.Record, _ time.Time) bool {
	return !r.At.Before(m.weekFrom) && r.At.Before(m.weekTo)
}

func (m month) verify(from, to time.Time) harness.Result {
	return verifyVault(m.t, m.Rig, "--from", from.Format(time.DateOnly), "--to", to.Format(time.DateOnly))
}

func (m month) seals() (all string) {
	paths, err := filepath.Glob(m.Path(vaultDir + "/*/*/*/*.seal.jsonl"))
	require.NoError(m.t, err)
	for _, path := range paths {
		content, err := os.ReadFile(path)
		require.NoError(m.t, err)
		all += string(content)
	}
	return all
}

// sweepQuietly requires a sweep that succeeds and warns of nothing but the clock that the test has set.
func (m month) sweepQuietly() harness.Summary {
	m.t.Helper()
	result := m.Run("once", "--sweep", "--json").RequireExit(0)
	for line := range strings.Lines(result.Stderr) {
		require.False(m.t, strings.Contains(line, `"warn"`) && !strings.Contains(line, "clock differs"), line)
	}
	return result.Summary()
}

func TestWeekThatWasAnsweredEmptyTwiceIsCollectedAndSealedAgain(t *testing.T) {
	t.Parallel()
	m := newMonth(t, 0)
	m.hide(m.inWeek)
	m.Once()
	m.Once("--sweep")
	m.hide(nil)

	m.Once("--sweep")

	m.RequireAllShipped()
	requireAllArchived(t, m.Rig)
	m.verify(m.weekFrom, m.weekTo).RequireExit(0)
}

func TestOneEmptyAnswerInASweepSealsNoDayAsWithdrawn(t *testing.T) {
	t.Parallel()
	m := newMonth(t, 0)
	m.Once()
	var asked atomic.Int64
	emptyOnce := when(func(r simulator.Request) bool { return r.Covers(m.weekFrom.Add(3*day)) && asked.Add(1) == 1 }, simulator.NoRecords())
	m.API.SetBehaviour(simulator.Behaviour{Intercept: emptyOnce})

	m.sweepQuietly()

	m.verify(m.Ago(27*day), m.Ago(9*day)).RequireExit(0)
	assert.NotContains(t, m.seals(), "withdrawn")
	asked.Store(0)
	assert.Contains(t, m.Run("reconcile", "--from", "29d").RequireExit(0).Stdout, "days that differ 0")
}

func TestWeekThatHasVanishedIsAProblemUntilItIsAccepted(t *testing.T) {
	t.Parallel()
	m := newMonth(t, 0)
	m.Config.Schedule, m.Config.Listen = "@yearly", "127.0.0.1:0"
	m.Once()
	m.hide(m.inWeek)

	assert.Contains(t, m.Run("once", "--sweep").RequireExit(1).Stdout, "source_shrank: the API shows fewer records than before: 0 of ")

	m.verify(m.weekFrom, m.weekTo).RequireExit(1)
	m.Run("once").RequireExit(1)
	for _, span := range [][]string{{"--from", "29d"}, {"--from", harness.Timestamp(m.weekFrom), "--to", harness.Timestamp(m.weekTo)}} {
		assert.Contains(t, m.Run(append([]string{"reconcile"}, span...)...).RequireExit(1).Stdout, "those answers prove nothing")
	}
	daemon := m.StartDaemon()
	assert.Contains(t, m.Run("status", "--max-lag", "1h").RequireExit(1).Stdout, "source_shrank")
	assert.Contains(t, metricsPageOf(t, daemon), `auditshipper_tenant_failing{tenant="contoso"} 1`)
	assert.Contains(t, m.Run("accept", "--tenant", "contoso", "--dry-run").RequireExit(0).Stdout, "would accept: the API shows fewer")
	m.Run("status", "--max-lag", "1h").RequireExit(1)

	m.Run("accept", "--tenant", "contoso").RequireExit(0)

	m.Run("status", "--max-lag", "1h").RequireExit(0)
	assert.Contains(t, metricsPageOf(t, daemon), `auditshipper_tenant_failing{tenant="contoso"} 0`)
	daemon.Stop(os.Interrupt)
	m.Once("--sweep")
	m.verify(m.weekFrom, m.weekTo).RequireExit(0)
	assert.Equal(t, 7, strings.Count(m.seals(), `"records":0,"withdrawn":`))
	report := m.Run("reconcile", "--from", "29d").RequireExit(0).Stdout
	assert.Contains(t, report, "the API has withdrawn some")
}

func TestStatusThatChangesBeforeItsDaySettlesIsShipped(t *testing.T) {
	t.Parallel()
	m := newMonth(t, 0)
	job := recordAt(m.weekFrom, "Backup")
	running, failed := job.With("status", `"Running"`), job.With("status", `"Failed"`)
	m.API.Add(running)
	m.Once()
	m.API.Remove(simulator.Is(running))
	m.API.Add(failed)

	assert.Equal(t, 1, m.sweepQuietly().Tenants[0].Changed)

	m.RequireShipped(append(m.API.Records(), running)...)
	m.verify(m.weekFrom, m.weekTo).RequireExit(0)
	assert.Contains(t, m.Run("reconcile", "--from", "29d").RequireExit(0).Stdout, "Nothing is missing")
}

func TestStopForLongerThanTheAPIKeepsRecordsIsAGap(t *testing.T) {
	t.Parallel()
	m := newMonth(t, 40)
	m.API.SetBehaviour(simulator.Behaviour{Reach: 30 * day})
	m.Once()
	m.Once("--sweep")
	m.passDays(40)

	gaps := coverageAfter(m.Rig, 1, "once").Tenants[0].Gaps

	require.Len(t, gaps, 1)
	assert.Equal(t, m.Ago(7*day).Truncate(day), gaps[0].From)
	assert.WithinRange(t, gaps[0].To, m.Now.Add(10*day), m.Now.Add(11*day))
	assert.Contains(t, gaps[0].Reason, "longer than the API keeps records")
	assert.Equal(t, []string{"tenant contoso has gaps: 1"}, coverageAfter(m.Rig, 1, "status", "--max-lag", "1h").Problems)
	m.Run("accept", "--tenant", "contoso").RequireExit(0)
	m.sweepQuietly()
	assert.Equal(t, gaps, coverageAfter(m.Rig, 0, "status", "--max-lag", "1h").Tenants[0].GivenUp)
}

func TestDateThatIsAheadSealsNoFutureDay(t *testing.T) {
	t.Parallel()
	m := newMonth(t, 0)
	m.Once()
	m.API.SetBehaviour(simulator.Behaviour{ClockSkew: 30 * day})

	m.Once("--sweep")

	m.verify(m.Ago(27*day), m.Ago(9*day)).RequireExit(0)
	for daysAgo := -30; daysAgo < 7; daysAgo++ {
		assert.NotContains(t, m.seals(), fmt.Sprintf(`"day":%q`, m.Ago(time.Duration(daysAgo)*day).Format(time.DateOnly)))
	}
}

func TestLocalTimesAreSealedAndNamedOnce(t *testing.T) {
	t.Parallel()
	m := newMonth(t, 10)
	m.API.SetBehaviour(simulator.Behaviour{Rewrite: simulator.LocalTime(-5 * time.Hour)})
	assert.Regexp(t, `look shifted.*"by_at_least_hours":[345]`, m.Run("once").RequireExit(0).Stderr)

	for range 10 {
		m.sweepQuietly()
		m.passDays(1)
	}

	m.verify(m.Ago(27*day), m.Now).RequireExit(0)
	assert.NotRegexp(t, "withdrawn|aged_out", m.seals())
}

func TestRefusalOfOldRangesNeedsOneAccept(t *testing.T) {
	t.Parallel()
	m := newMonth(t, 10)
	m.API.SetBehaviour(simulator.Behaviour{Reach: 20 * day, RefuseBeyondReach: true})
	assert.Contains(t, m.Run("once").RequireExit(1).Stdout, "400")
	m.Run("accept", "--tenant", "contoso").RequireExit(0)

	for range 10 {
		m.passDays(1)
		m.sweepQuietly()
	}

	m.verify(m.Ago(16*day), m.Now).RequireExit(0)
}
