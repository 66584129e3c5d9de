package e2e_test

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/sinks/httpsink/httpsinktest"
	"auditshipper/internal/sinks/splunk/splunktest"
	"auditshipper/internal/sinks/webhook/webhooktest"
	"auditshipper/test/harness"
)

// httpScenario is a stand-in, and the faults that a sink must outlast on the way to it.
type httpScenario struct {
	server *httpsinktest.Server
	// sink holds the keys of the sink, less its name.
	sink   string
	secret string
	faults []httpsinktest.Fault
	// bad is the name of a record that becomes a dead letter.
	bad string
	// arrived returns the stand-in's events as lines of the json format.
	arrived func() [][]byte
}

func (o httpScenario) run(t *testing.T) {
	rig := harness.New(t, simulator.Behaviour{})
	oneWindow(rig, 40)
	rig.AddSink("{name: far, %s}", o.sink)
	run := func(code int, args ...string) harness.Result {
		result := rig.Run(args...).RequireExit(code)
		require.NotContains(t, result.Output(), o.secret)
		return result
	}
	run(0, "check")
	require.Empty(t, o.arrived())

	// Each fault lasts for a run of its own, which must leave the backlog whole.
	for i, fault := range o.faults {
		var met atomic.Bool
		o.server.Fail(func(w http.ResponseWriter, r httpsinktest.Request) bool { met.Store(true); return fault(w, r) })
		summary := run(1, "once", "--json", "--retry-for", "1ms").Summary().Sinks[1]
		require.True(t, met.Load(), "fault %d", i)
		require.NotEmpty(t, summary.Error)
		require.Equal(t, harness.SinkSummary{Name: "far", Backlog: 40, Error: summary.Error}, summary)
	}
	run(0, "status")

	// Then it is throttled once, and may send only small requests.
	var throttled atomic.Bool
	o.server.Fail(func(w http.ResponseWriter, r httpsinktest.Request) bool {
		if !throttled.Swap(true) {
			return httpsinktest.Answer(http.StatusTooManyRequests, "", "Retry-After", "1")(w, r)
		}
		return len(r.Content) > 4000 && httpsinktest.Answer(http.StatusRequestEntityTooLarge, "")(w, r)
	})
	huge := strings.Repeat("huge", 1000)
	rig.API.Add(recordAt(rig.Ago(4*time.Minute), o.bad), recordAt(rig.Ago(3*time.Minute), huge), recordAt(rig.Ago(2*time.Minute), "last"))
	assert.Equal(t, harness.SinkSummary{Name: "far", Delivered: 41, DeadLetters: 2}, run(1, "once", "--json").Summary().Sinks[1])
	run(0, "dead-letters", "list")

	rig.RequireAllShipped()
	want := where(rig.Events(), func(e harness.Event) bool {
		return !bytes.Contains(e.Record, []byte(o.bad)) && !bytes.Contains(e.Record, []byte(huge))
	})
	lines := o.arrived()
	slices.SortFunc(lines, bytes.Compare)
	assert.ElementsMatch(t, want, harness.ParseEvents(t, bytes.Join(slices.CompactFunc(lines, bytes.Equal), nil)))
}

func TestSplunkOutlastsEveryFailure(t *testing.T) {
	t.Parallel()
	collector := splunktest.Start(t, splunktest.Options{Ack: true, Forget: 1, KeepsEarlier: true})
	onEvents := func(fault httpsinktest.Fault) httpsinktest.Fault {
		return func(w http.ResponseWriter, r httpsinktest.Request) bool {
			return strings.HasSuffix(r.URL.Path, "/event") && fault(w, r)
		}
	}
	faults := []httpsinktest.Fault{httpsinktest.HangUp, httpsinktest.Answer(400, "<html>proxy</html>"), httpsinktest.Answer(200, "<html>sign in</html>")}
	for code := range splunktest.Failures {
		faults = append(faults, splunktest.Failure(code))
	}
	for i := range faults {
		faults[i] = onEvents(faults[i])
	}
	httpScenario{
		server: collector.Server, secret: splunktest.Token, faults: faults, bad: splunktest.Poison,
		sink: fmt.Sprintf("type: splunk_hec, url: %q, token: %s, index: %s, ack: true, ack_timeout: 1s", collector.URL, splunktest.Token, splunktest.Index),
		arrived: func() (lines [][]byte) {
			for _, envelope := range collector.Envelopes() {
				lines = append(lines, append(envelope.Event, '\n'))
			}
			return lines
		},
	}.run(t)
}

func TestWebhookOutlastsEveryFailure(t *testing.T) {
	t.Parallel()
	receiver := webhooktest.Start(t, true)
	faults := []httpsinktest.Fault{httpsinktest.HangUp}
	for _, status := range webhooktest.Failures {
		if status != http.StatusUnprocessableEntity {
			faults = append(faults, webhooktest.Failure(status))
		}
	}
	httpScenario{
		server: receiver, secret: webhooktest.Secret, faults: faults, bad: webhooktest.Poison, arrived: receiver.Kept,
		sink: fmt.Sprintf("type: webhook, url: %q, headers: {Authorization: %q}, hmac_secret: %s, gzip: true, reject_statuses: [422]",
			receiver.URL+webhooktest.Target, webhooktest.Authorization, webhooktest.Key),
	}.run(t)
}
