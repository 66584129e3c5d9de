package elasticsearch_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
	"auditshipper/test/realserver"
)

func newRig(t *testing.T, c cluster) *harness.Rig {
	rig := harness.New(t, simulator.Behaviour{PageSize: 500})
	rig.AddSink("{name: siem, type: elasticsearch, %s}", c.keys("shipper"))
	return rig
}

// stored counts the documents that are written, refreshed or not.
func (c cluster) stored() int {
	var stats struct {
		All struct {
			Primaries struct {
				Indexing struct {
					Total int `json:"index_total"`
				}
			}
		} `json:"_all"`
	}
	require.NoError(c.t, json.Unmarshal(c.do("GET", "/"+indices+"/_stats/indexing", ""), &stats))
	return stats.All.Primaries.Indexing.Total
}

func TestEveryRecordArrivesOnceThroughAnOutageThatDelaysNoOtherSink(t *testing.T) {
	const before, frozen, down = 8000, 500, 500
	for name, stop := range map[string]func(*realserver.Process){"killed": (*realserver.Process).Kill, "stopped": (*realserver.Process).Stop} {
		t.Run(name, func(t *testing.T) {
			onEach(t, func(t *testing.T, c cluster) {
				rig := newRig(t, c)
				rig.Config.Schedule = "@every 1s"
				rig.Populate(1, before)
				daemon := rig.Start("run")
				daemon.Await("delivery has begun", func() bool { return c.stored() > 0 })
				// Frozen, the server is sure to owe an answer when it is stopped.
				t.Cleanup(c.Freeze())
				rig.Feed(daemon, 2, frozen)
				require.Positive(t, rig.Status().Sinks[1].Backlog)
				stop(c.Process)

				rig.Feed(daemon, 3, down)
				daemon.Await("the outage is logged", func() bool { return strings.Contains(daemon.Stderr(), c.URL) })
				rig.RequireAllShipped()

				require.NoError(t, c.Start())
				if name == "killed" {
					// The daemon finds its way back alone. The other case spares that pause by restarting it.
					require.Eventually(t, func() bool {
						count, _ := c.Do("GET", "/"+indices+"/_count?filter_path=count", nil) // It fails while shards recover.
						return string(count) == fmt.Sprintf(`{"count":%d}`, before+frozen+down)
					}, harness.MaxWait, 250*time.Millisecond, "%s", daemon)
				}
				output := daemon.Stop(syscall.SIGTERM).RequireExit(0).Output()
				assert.NotContains(t, output, realserver.Password)
				for _, sink := range rig.Once().Sinks {
					assert.Zero(t, sink.DeadLetters, sink.Name)
				}
				c.requireShipped(rig)
			})
		})
	}
}

func TestASecondInstanceAddsNoDuplicates(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		rig := newRig(t, c)
		rig.Populate(3, 300)
		rig.Once()
		rig.Config.StateDir = "standby"
		assert.Equal(t, 300, rig.Once().Sinks[1].Delivered)
		c.requireShipped(rig)
	})
}

func TestOnlyARecordThatIsTooLargeAloneIsADeadLetter(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		rig := newRig(t, c)
		records := rig.Populate(4, 2000) // Together they pass the limit too.
		rig.API.Add(records[1000].With("currentValue", fmt.Sprintf("%q", strings.Repeat("x", 8*maxRequestBytes))))
		result := rig.Run("once", "--json").RequireExit(1)
		assert.Equal(t, harness.SinkSummary{Name: "siem", Delivered: 2000, DeadLetters: 1}, result.Summary().Sinks[1])
		assert.Contains(t, result.Stderr, "http.max_content_length")
		assert.Len(t, c.ids("*:*"), 2000)
	})
}

func TestAClosedMonthWaitsAsDeadLettersUntilTheyAreRetried(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		rig := newRig(t, c)
		rig.Tenant().Start = "80d"
		old := rig.Ago(70 * harness.Day)
		rig.API.Add(simulator.Generate(5, 30, old, old.Add(time.Second))...)
		rig.Populate(6, 100)
		index := old.Format("avepoint-audit-2006.01")
		c.do("PUT", "/"+index, "")
		reopen := locks["closed"](c, index)

		rig.Run("check").RequireExit(0)
		summary := rig.Run("once", "--json").RequireExit(1).Summary()
		assert.Equal(t, harness.SinkSummary{Name: "siem", Delivered: 100, DeadLetters: 30}, summary.Sinks[1])
		assert.Contains(t, rig.Run("dead-letters", "list").Stdout, "index_closed_exception")

		reopen()
		rig.Run("dead-letters", "retry").RequireExit(0)
		c.requireShipped(rig)
	})
}
