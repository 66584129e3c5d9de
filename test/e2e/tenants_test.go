package e2e_test

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func eventsOf(tenant string, events []harness.Event) []harness.Event {
	return where(events, func(e harness.Event) bool { return e.Tenant == tenant })
}

func TestManyTenantsEachShipTheirRecords(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	for i := range 100 {
		rig.AddTenant(fmt.Sprint("tenant-", i))
	}
	records := rig.Populate(1, 20)

	rig.Once()

	events := rig.Events()
	require.Len(t, events, 101*len(records))
	for _, tenant := range rig.Config.Tenants {
		harness.RequireSame(t, records, eventsOf(tenant.Name, events))
	}
	assert.Len(t, rig.RequestsDuring(func() { assert.Zero(t, rig.Once().New()) }), 101)
}

func TestFailingTenantStopsNoOther(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.AddTenant("healthy")
	rig.Tenant().ClientSecret = "expired last week"
	records := rig.Populate(2, 50)

	summary := failingOnce(t, rig).Summary()

	require.Len(t, summary.Tenants, 2)
	assert.Contains(t, summary.Tenants[0].Error, "invalid_client")
	assert.Empty(t, summary.Tenants[1].Error)
	harness.RequireSame(t, records, eventsOf("healthy", rig.Events()))
}

func TestSilentTenantsStopNoOther(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]simulator.Fault{
		"no answer":    simulator.Hang(),
		"rate limited": simulator.RetryAfterSeconds(http.StatusTooManyRequests, 3600),
	}, func(t *testing.T, fault simulator.Fault) {
		rig := harness.New(t, simulator.Behaviour{Intercept: when(func(r simulator.Request) bool {
			return r.Endpoint == simulator.AuditAPI && r.ClientID != "healthy"
		}, fault)})
		// Enough of them to fill any pool that tenants might share.
		for i := range 40 {
			rig.AddTenant(fmt.Sprint("silent-", i))
		}
		rig.AddTenant("healthy")
		rig.Populate(3, 50)

		awaitAllShipped(rig, rig.Start("run"))

		rig.RequireAllShipped()
	})
}

func TestBackfillOfOneTenant(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.AddTenant("chosen")
	records := rig.Populate(4, 20)

	rig.Backfill(rig.Ago(harness.History), rig.Now, "--tenant", "chosen")

	rig.RequireAllShipped()
	harness.RequireSame(t, records, eventsOf("chosen", rig.Events()))
}

func TestRequestsOfAllTenantsAreCappedAndSharedFairly(t *testing.T) {
	t.Parallel()
	const tenants, limit = 100, 8
	var running atomic.Int32
	var full, exceeded atomic.Bool
	rig := harness.New(t, simulator.Behaviour{PageSize: 1, Intercept: func(simulator.Request) simulator.Fault {
		defer running.Add(-1)
		now := running.Add(1)
		full.CompareAndSwap(false, now == limit)
		exceeded.CompareAndSwap(false, now > limit)
		<-time.After(10 * time.Millisecond) // The server's latency.
		return nil
	}})
	oneWindow(rig, 5)
	rig.Config.MaxRequests = limit
	for i := range tenants - 1 {
		rig.AddTenant(fmt.Sprint("tenant-", i))
	}

	assert.Equal(t, 5*tenants, rig.Once().New())

	assert.True(t, full.Load())
	assert.False(t, exceeded.Load())
	requests, served := rig.API.Requests(simulator.AuditAPI), map[string]bool{}
	for _, r := range requests[:len(requests)*4/5] {
		served[r.ClientID] = true
	}
	assert.Len(t, served, tenants, "some tenant had to wait until the others had finished")
}
