package e2e_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

const (
	day = harness.Day
	// margin is what a request adds at each end of its window.
	margin = time.Second
	// longAgo is within a rig's history, but no lookback or sweep reaches it. A
	// record of this age that the first poll misses stays lost, so a test sees it.
	longAgo = 16 * day
)

// inParallel runs a subtest for each case.
func inParallel[Case any](t *testing.T, cases map[string]Case, test func(*testing.T, Case)) {
	t.Helper()
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, c)
		})
	}
}

var recordAt = harness.RecordAt

// series makes different records that are a minute apart.
func series(from time.Time, count int) []simulator.Record {
	records := make([]simulator.Record, count)
	for i := range records {
		records[i] = recordAt(from.Add(time.Duration(i)*time.Minute), fmt.Sprint("step ", i))
	}
	return records
}

func where[T any](all []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(all), func(item T) bool { return !keep(item) })
}

// oneWindow starts the tenant an hour ago with one worker, so that a poll is a
// single query and scripted faults meet it in order. It adds records for it.
func oneWindow(rig *harness.Rig, records int) {
	rig.Tenant().Start = harness.Timestamp(rig.Ago(time.Hour))
	rig.Tenant().Concurrency = 1
	rig.API.Add(series(rig.Ago(time.Hour), records)...)
}

// failingOnce runs a poll that must give up, and soon.
func failingOnce(t *testing.T, rig *harness.Rig, flags ...string) harness.Result {
	t.Helper()
	return rig.Run(append([]string{"once", "--json", "--retry-for", "500ms"}, flags...)...).RequireExit(1)
}

// always answers each request of an endpoint with a fault.
func always(endpoint simulator.Endpoint, fault simulator.Fault) func(simulator.Request) simulator.Fault {
	return when(func(r simulator.Request) bool { return r.Endpoint == endpoint }, fault)
}

// when answers the matching requests with a fault.
func when(matches func(simulator.Request) bool, fault simulator.Fault) func(simulator.Request) simulator.Fault {
	return func(r simulator.Request) simulator.Fault {
		if matches(r) {
			return fault
		}
		return nil
	}
}

// beforePage calls action before the first few requests for that page of a query.
func beforePage(page int, times int64, action func()) func(simulator.Request) simulator.Fault {
	var calls atomic.Int64
	return func(r simulator.Request) simulator.Fault {
		if r.Page == page && calls.Add(1) <= times {
			action()
		}
		return nil
	}
}

func earliestStart(t *testing.T, requests []simulator.Request) time.Time {
	t.Helper()
	require.NotEmpty(t, requests)
	return slices.MinFunc(requests, func(a, b simulator.Request) int { return a.Start.Compare(b.Start) }).Start
}

// pollStart runs a poll and returns the earliest time that it asked for.
func pollStart(t *testing.T, rig *harness.Rig, flags ...string) time.Time {
	t.Helper()
	return earliestStart(t, rig.RequestsDuring(func() { rig.Once(flags...) }))
}

// requireSteady collects the rig's whole history again, which must ship nothing.
func requireSteady(t *testing.T, rig *harness.Rig) {
	t.Helper()
	require.Zero(t, rig.Backfill(rig.Ago(harness.History), rig.Now).New(), "new events in a repeat")
}

// decoy returns the origin of a server that must never be asked anything.
func decoy(t *testing.T) string {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		assert.Fail(t, "a request left the configured origin", "%s %s", r.Method, r.URL)
	}))
	t.Cleanup(server.Close)
	return server.URL
}
