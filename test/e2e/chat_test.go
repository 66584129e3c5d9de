package e2e_test

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/sinks/httpsink/httpsinktest"
	"auditshipper/test/harness"
)

// channel stands in for Teams or Slack.
type channel struct{ *httpsinktest.Server }

func addChannel(t *testing.T, rig *harness.Rig, keys string) channel {
	server := httpsinktest.Start(t, func(_ http.ResponseWriter, r httpsinktest.Request) [][]byte {
		if r.Method != http.MethodPost {
			return nil
		}
		return [][]byte{r.Content}
	})
	rig.AddSink("{url: %s/hook/%s, %s}", server.URL, monitorKey, keys)
	return channel{server}
}

var messageTitle = regexp.MustCompile(`"auditshipper: ([^"]*)"`)

func (c channel) titles() (titles []string) {
	for _, body := range c.Kept() {
		titles = append(titles, string(messageTitle.FindSubmatch(body)[1]))
	}
	return titles
}

func (c channel) last() string { return string(c.Kept()[len(c.Kept())-1]) }

func addDeletions(rig *harness.Rig, first, count int) {
	records := make([]simulator.Record, count)
	for i := range records {
		at := rig.Ago(10 * time.Minute).Add(time.Duration(first+i) * 50 * time.Millisecond)
		records[i] = simulator.Record{At: at, JSON: fmt.Appendf(nil, `{"actionTime":%q,"actionUser":"eve@x.test","actionName":"Delete Backup","objectName":"Mailbox %d"}`, harness.Timestamp(at), first+i)}
	}
	rig.API.Add(records...)
}

func TestABurstOfDeletionsIsOneMessageWhoseCommandShowsTheRest(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{PageSize: 250})
	rig.AddSink("{name: vault, type: archive, path: archive}")
	teams := addChannel(t, rig, "name: soc, type: teams")
	addDeletions(rig, 0, 10_000)
	rig.API.Add(series(rig.Ago(time.Hour), 55)...)

	daemon := rig.StartDaemon()
	daemon.Await("every sink has its events", func() bool {
		status := rig.Status()
		return len(teams.Kept()) > 0 && status.Sinks[1].Backlog+status.Sinks[2].Backlog == 0
	})
	daemon.Stop(syscall.SIGTERM).RequireExit(0)

	assert.Equal(t, []string{"10,000 AvePoint audit events"}, teams.titles())
	command := regexp.MustCompile(`"auditshipper (search [^"]*)"[^\]]*]}],`).FindStringSubmatch(teams.last())
	require.NotNil(t, command, "the card must end with the command: %s", teams.last())
	found := harness.Run(t, strings.Fields(strings.ReplaceAll(command[1], "'", ""))...).RequireExit(0)
	assert.Equal(t, 10_000, strings.Count(found.Stdout, "Delete Backup"))
}

func TestOnceKeepsTheIntervalAndLosesNoEvent(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	slack := addChannel(t, rig, "name: soc, type: slack, interval: 1h")
	addDeletions(rig, 0, 2)

	restore := slack.Fail(httpsinktest.Answer(http.StatusNotFound, "no_service"))
	failed := failingOnce(t, rig)
	assert.Equal(t, 2, failed.Summary().Sinks[1].Backlog)
	assert.NotContains(t, failed.Output(), monitorKey)
	restore()
	assert.Equal(t, harness.SinkSummary{Name: "soc", Delivered: 2}, rig.Once().Sinks[1])
	assert.Contains(t, slack.last(), "in place of ARCHIVE")

	addDeletions(rig, 2, 1)
	assert.Equal(t, harness.SinkSummary{Name: "soc", Backlog: 1}, rig.Once().Sinks[1])
	assert.Equal(t, []string{"2 AvePoint audit events"}, slack.titles())
}

func TestAnErrorIsPostedOnceWhenItBeginsAndEnds(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@every 1s"
	rig.AddTenant("fabrikam")
	rig.API.Add(series(rig.Ago(time.Hour), 1)...)
	all := addChannel(t, rig, "name: soc, type: slack, interval: 1s")
	customer := addChannel(t, rig, "name: customer, type: teams, interval: 1s, tenants: [fabrikam]")
	silent := addChannel(t, rig, "name: silent, type: teams, conditions: false")

	fix := breakFileSink(t, rig)
	failingOnce(t, rig)
	failingOnce(t, rig)
	daemon := rig.StartDaemon()
	awaitPolls(rig, daemon, 3)
	assert.Equal(t, []string{"1 error began"}, all.titles())
	assert.Contains(t, all.last(), harness.OutputFile)
	assert.Contains(t, customer.last(), "sink_failing, sink local")
	assert.NotContains(t, customer.last(), harness.OutputFile)

	fix()
	rig.Run("reload").RequireExit(0)
	daemon.Await("the end is posted", func() bool { return len(all.Kept()) == 2 && len(customer.Kept()) == 2 })
	daemon.Stop(syscall.SIGTERM).RequireExit(0)
	rig.Once()
	assert.Equal(t, []string{"1 error began", "1 error ended"}, all.titles())

	rig.Tenant().ClientSecret = "wrong"
	failingOnce(t, rig)
	assert.Contains(t, all.last(), "tenant_failing, tenant contoso")
	assert.Len(t, customer.Kept(), 2, "the error is another tenant's")

	rig.Tenant().ClientSecret = simulator.DefaultClientSecret
	restore := all.Fail(httpsinktest.HangUp)
	assert.Equal(t, []string{"sink_failing"}, failingOnce(t, rig).Summary().Conditions.Codes(), "the end could not be told")
	restore()
	rig.Once()
	assert.Equal(t, "1 error ended", all.titles()[3])
	assert.Empty(t, silent.Kept())
}

func TestOnlyTestMessagePostsATest(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	teams := addChannel(t, rig, "name: soc, type: teams")

	assert.Contains(t, rig.Run("check").RequireExit(0).Stdout, "auditshipper test-message")
	assert.Empty(t, teams.Kept())
	rig.Run("test-message", "soc").RequireExit(0)
	assert.NoFileExists(t, rig.Path(harness.StateFile))
	rig.Run("test-message", "local").RequireExit(64)

	rig.StartDaemon()
	rig.Run("test-message", "SOC").RequireExit(0)
	assert.Equal(t, []string{"test message", "test message"}, teams.titles())
	teams.Fail(httpsinktest.Answer(http.StatusUnauthorized, ""))
	assert.Contains(t, rig.Run("test-message", "soc").RequireExit(1).Stderr, "401")
}
