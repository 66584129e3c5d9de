package kafka_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kadm"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
	"auditshipper/test/realserver"
)

func (p topic) rig(more string) *harness.Rig {
	rig := harness.New(p.t, simulator.Behaviour{PageSize: 500})
	rig.Config.Schedule = "@every 1s"
	rig.AddSink("{name: bus, type: kafka, %s}", p.keys(p.Plain, more))
	return rig
}

func (p topic) holdsRecords() bool {
	count, _ := p.stored() // It is 0 while the broker does not answer.
	return count > 0
}

// requireShipped requires every record of the API under its id, and counts the further copies.
func (p topic) requireShipped(rig *harness.Rig) (duplicates int) {
	rig.RequireAllShipped()
	want := map[string]bool{}
	for _, line := range harness.Lines(p.t, rig.ReadFile(harness.OutputFile)) {
		want[strings.TrimSpace(string(line))] = true
	}
	records, got := p.records(), map[string]bool{}
	for _, r := range records {
		require.True(p.t, want[r.Payload], "not an event: %.200s", r.Payload)
		require.Contains(p.t, r.Payload, `{"id":"`+r.Key+`"`)
		got[r.Key] = true
	}
	require.Equal(p.t, len(want), len(got), "some ids are missing")
	return len(records) - len(got)
}

func TestEveryIdArrivesThroughARestartInMidDelivery(t *testing.T) {
	const count = 30_000
	for name, stop := range map[string]func(*realserver.Process){"killed": (*realserver.Process).Kill, "stopped": (*realserver.Process).Stop} {
		t.Run(name, func(t *testing.T) {
			p := newTopic(t)
			rig := p.rig("timeout: 5m") // A write that outlasts the outage repeats nothing.
			rig.Populate(1, count)
			daemon := rig.StartDaemon()
			daemon.Await("delivery has begun", p.holdsRecords)
			// Frozen, the broker is sure to owe an answer when it is stopped.
			t.Cleanup(p.Freeze())
			rig.Feed(daemon, 2, 500)
			require.Positive(t, rig.Status().Sinks[1].Backlog)
			stop(p.Process)
			rig.Feed(daemon, 3, 500)

			require.NoError(t, p.Start())
			daemon.Await("the backlog is gone", func() bool { return rig.Status().Sinks[1].Backlog == 0 })
			assert.Zero(t, rig.Status().Sinks[1].DeadLetters)
			daemon.Stop(syscall.SIGTERM).RequireExit(0)
			assert.Zero(t, p.requireShipped(rig), "duplicates")
		})
	}
}

func TestSIGTERMEndsRunWhileTheBrokerIsDown(t *testing.T) {
	p := newTopic(t)
	rig := p.rig("")
	count := len(rig.Populate(2, 100))
	stopWithBacklog := func(daemon *harness.Process) {
		rig.Feed(daemon, uint64(count), 100)
		count += 100
		began := time.Now()
		daemon.Stop(syscall.SIGTERM).RequireExit(0)
		assert.Less(t, time.Since(began), 4*time.Second, "the program's own deadline ended it")
		assert.Positive(t, rig.Status().Sinks[1].Backlog)
	}
	for _, outage := range []func() (restore func()){
		p.Freeze,
		func() func() { p.Kill(); return func() { require.NoError(t, p.Start()) } },
	} {
		connected := rig.StartDaemon()
		connected.Await("all is delivered", func() bool {
			return rig.LineCount(harness.OutputFile) == count && rig.Status().Sinks[1].Backlog == 0
		})
		func() {
			defer outage()()
			stopWithBacklog(connected)
			stopWithBacklog(rig.StartDaemon()) // This one never reaches the broker.
		}()
	}
	rig.Once()
	p.requireShipped(rig)
}

func TestOnlyARecordThatIsTooLargeAloneIsADeadLetter(t *testing.T) {
	for name, c := range map[string]struct{ brokerLimit, size int }{
		"for the client":                    {10 << 20, 1_100_000},
		"for a broker with the lower limit": {20_000, 30_000},
	} {
		t.Run(name, func(t *testing.T) {
			p := newTopic(t, "max.message.bytes", fmt.Sprint(c.brokerLimit))
			rig := p.rig("compression: none")
			records := rig.Populate(3, 1000) // Together they pass the lower limit too.
			for _, neighbour := range []int{0, 500, 501} {
				rig.API.Add(records[neighbour].With("currentValue", fmt.Sprintf("%q", strings.Repeat("x", c.size))))
			}
			result := rig.Run("once", "--json").RequireExit(1)
			assert.Equal(t, harness.SinkSummary{Name: "bus", Delivered: 1000, DeadLetters: 3}, result.Summary().Sinks[1])
			assert.Contains(t, result.Stderr, "max.message.bytes")
			ids := slices.Sorted(slices.Values(p.ids()))
			assert.Len(t, ids, 1000)
			assert.Len(t, slices.Compact(ids), 1000)

			require.NoError(t, p.Administer(func(ctx context.Context, admin *kadm.Client) error {
				_, err := admin.AlterTopicConfigs(ctx, []kadm.AlterConfig{{Name: "max.message.bytes", Value: new("10485760")}}, p.name)
				return err
			}))
			rig.RemoveAddedSinks()
			rig.AddSink("{name: bus, type: kafka, %s}", p.keys(p.Plain, "max_message_size: 10MiB"))
			rig.Run("dead-letters", "retry").RequireExit(0)
			assert.Zero(t, p.requireShipped(rig))
		})
	}
}

func TestCheckProducesNothingAndAWrongPasswordKeepsTheBacklog(t *testing.T) {
	p := newTopic(t)
	p.allow(kadm.OpWrite)
	rig := harness.New(t, simulator.Behaviour{})
	rig.Populate(4, 50)
	rig.AddSink("{name: bus, type: kafka, %s}", p.keys(p.SASLOverTLS,
		"sasl: {mechanism: scram-sha-256, username: "+realserver.KafkaUser+", password_file: password}"))
	rig.Env = append(rig.Env, "SSL_CERT_FILE="+p.Certificate.CertFile) // Go's name for the system's CAs.

	rig.WriteFile("password", []byte("wrong-password\n"))
	assert.Contains(t, rig.Run("check").RequireExit(1).Stdout, "sasl.password")
	result := rig.Run("once", "--json", "--retry-for", "1s").RequireExit(1)
	assert.Equal(t, 50, result.Summary().Sinks[1].Backlog)
	assert.NotContains(t, result.Output(), "wrong-password")

	rig.WriteFile("password", []byte(realserver.Password+"\n"))
	assert.Contains(t, rig.Run("check").RequireExit(0).Stdout, "may write to it")
	assert.Empty(t, p.ids())
	rig.Once()
	assert.Zero(t, p.requireShipped(rig))
}
