package e2e_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// withAndWithoutDaemon runs a test whose commands open the state, and again
// with a daemon that they reach through its socket.
func withAndWithoutDaemon(t *testing.T, test func(t *testing.T, rig *harness.Rig, startDaemon func())) {
	inParallel(t, map[string]bool{"alone": false, "beside the daemon": true}, func(t *testing.T, beside bool) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.Config.Schedule = "@yearly"
		test(t, rig, func() {
			if beside {
				rig.StartDaemon()
			}
		})
	})
}

// addRejectingSink adds a stand-in for Elasticsearch that rejects the word "poison"
// while rejecting is set. It returns the count of documents that it took.
func addRejectingSink(t *testing.T, rig *harness.Rig, rejecting *atomic.Bool) *atomic.Int64 {
	var taken atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		var items []string
		for i, line := range bytes.Split(body, []byte("\n")) {
			switch {
			case i%2 == 0:
			case rejecting.Load() && bytes.Contains(line, []byte("poison")):
				items = append(items, `{"create":{"status":400,"error":{"type":"document_parsing_exception","reason":"no fit \u001b[2J"}}}`)
			default:
				taken.Add(1)
				items = append(items, `{"create":{"status":201}}`)
			}
		}
		_, _ = io.WriteString(w, `{"errors":true,"items":[`+strings.Join(items, ",")+`]}`)
	}))
	t.Cleanup(server.Close)
	rig.AddSink("{name: siem, type: elasticsearch, urls: [%q], template: false}", server.URL)
	return &taken
}

func TestDeadLettersAreKeptListedAndRetried(t *testing.T) {
	t.Parallel()
	withAndWithoutDaemon(t, func(t *testing.T, rig *harness.Rig, startDaemon func()) {
		var rejecting atomic.Bool
		rejecting.Store(true)
		taken := addRejectingSink(t, rig, &rejecting)
		rig.Populate(1, 30)
		poison := recordAt(rig.Ago(day), "<poison>")
		rig.API.Add(poison)

		summary := rig.Run("once", "--json").RequireExit(1).Summary()
		assert.Equal(t, harness.SinkSummary{Name: "siem", Delivered: 30, DeadLetters: 1}, summary.Sinks[1])
		assert.Zero(t, rig.OnceFailingFor("dead_letters").Sinks[1].DeadLetters, "it is not a new one")
		startDaemon()

		type letter struct {
			Sink, ID, Reason string
			Record           json.RawMessage
		}
		list := func() []letter {
			return harness.Decode[[]letter](rig.Run("dead-letters", "list", "--json").RequireExit(0))
		}
		letters := list()
		require.Len(t, letters, 1)
		assert.Equal(t, string(poison.JSON), string(letters[0].Record))
		assert.Contains(t, letters[0].Reason, "no fit")
		text := rig.Run("dead-letters", "list").RequireExit(0).Stdout
		assert.Contains(t, text, letters[0].ID)
		assert.NotContains(t, text, "\x1b")
		rig.Run("dead-letters", "retry", "--sink", "sime").RequireExit(64)

		rig.Run("dead-letters", "retry").RequireExit(1)
		assert.Equal(t, 1, rig.Status().Sinks[1].DeadLetters)

		rejecting.Store(false)
		rig.Run("dead-letters", "retry", "--sink", "SIEM").RequireExit(0)
		assert.Empty(t, list())
		assert.EqualValues(t, 31, taken.Load())
		rig.RequireAllShipped()
	})
}

func TestResendGivesALaterSinkItsHistory(t *testing.T) {
	t.Parallel()
	withAndWithoutDaemon(t, func(t *testing.T, rig *harness.Rig, startDaemon func()) {
		rig.Populate(2, 300)
		rig.Once()
		rig.AddSink("{name: later, type: file, path: later.jsonl}")
		assert.Zero(t, rig.Once().Sinks[1].Delivered)
		startDaemon()
		rig.API.Add(recordAt(rig.Ago(longAgo), "missed"))

		rig.Backfill(rig.Ago(harness.History), rig.Now, "--resend", "later")

		rig.RequireAllShipped()
		assert.ElementsMatch(t, rig.Events(), harness.ParseEvents(t, rig.ReadFile("later.jsonl")))
		rig.Run("backfill", "--from", "1d", "--resend", "nobody").RequireExit(64)
	})
}

func TestFullSpoolPausesCollectingAndDropsNothing(t *testing.T) {
	t.Parallel()
	const pageSize, concurrency, limit = 10, 4, 256 << 10
	rig := harness.New(t, simulator.Behaviour{PageSize: pageSize})
	rig.Config.Spool.MaxSize = "256KiB"
	addIncompressible(rig, 2<<20)
	fix := breakFileSink(t, rig)

	summary := failingOnce(t, rig).Summary()

	assert.Contains(t, summary.Tenants[0].Error, "spool.max_size")
	assert.LessOrEqual(t, summary.New(), limit/noiseSize+concurrency*pageSize, "only pages on their way may pass the limit")
	fix()
	rig.Once()
	rig.RequireAllShipped()
}

// withStuckSink leaves a backlog for an added sink, "stuck", that cannot write.
func withStuckSink(t *testing.T) *harness.Rig {
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@yearly"
	rig.AddSink("{name: stuck, type: file, path: %s/below-a-file}", harness.ConfigFile)
	rig.Populate(3, 20)
	failingOnce(t, rig)
	return rig
}

func TestRemovedSinksBacklogIsNotAbandoned(t *testing.T) {
	t.Parallel()
	rig := withStuckSink(t)
	rig.Run("forget-sink", "stuck").RequireExit(64)
	rig.RemoveAddedSinks()

	for _, command := range []string{"run", "once"} {
		assert.Contains(t, rig.Run(command).RequireExit(78).Stderr, "forget-sink stuck")
	}
	assert.Equal(t, 20, rig.Status().Sinks[1].Backlog)
	rig.Run("forget-sink", "stock").RequireExit(64)

	assert.Contains(t, rig.Run("forget-sink", "stuck").RequireExit(0).Stdout, "20")
	rig.Once()
	assert.Len(t, rig.Status().Sinks, 1)
	rig.RequireAllShipped()
}

func TestDaemonKeepsARemovedSinkUntilItIsForgotten(t *testing.T) {
	t.Parallel()
	rig := withStuckSink(t)
	daemon := rig.StartDaemon()
	rig.RemoveAddedSinks()

	assert.Contains(t, rig.Run("reload").RequireExit(78).Stderr, "forget-sink stuck")
	rig.Run("forget-sink", "stuck").RequireExit(0)

	assert.Len(t, rig.Status().Sinks, 1)
	daemon.Stop(syscall.SIGTERM).RequireExit(0)
	rig.Once()
	rig.RequireAllShipped()
}
