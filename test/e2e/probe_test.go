package e2e_test

import (
	"encoding/json"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

type probeResult struct {
	OK      bool `json:"ok"`
	Tenants []struct {
		Name     string `json:"name"`
		PageSize int    `json:"page_size"`
		Order    string `json:"order"`
	} `json:"tenants"`
}

func TestProbeLearnsAndLeavesNothing(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{PageSize: 25, Order: simulator.NewestFirst})
	rig.AddTenant("fabrikam")
	records := rig.Populate(1, 600)

	asJSON := rig.Run("probe", "--tenant", "fabrikam", "--json").RequireExit(0)

	result := harness.Decode[probeResult](asJSON)
	assert.True(t, result.OK)
	require.Len(t, result.Tenants, 1)
	assert.Equal(t, "fabrikam", result.Tenants[0].Name)
	assert.Equal(t, 25, result.Tenants[0].PageSize)
	assert.Equal(t, "newest-first", result.Tenants[0].Order)
	assert.LessOrEqual(t, rig.API.RequestCount(simulator.AuditAPI)+rig.API.RequestCount(simulator.TokenService), 60)

	asText := rig.Run("probe").RequireExit(0)
	assert.Regexp(t, `(?s)tenant contoso.*page size +25.*tenant fabrikam`, asText.Stdout)
	assert.NoFileExists(t, rig.Path(harness.OutputFile))
	assert.NoFileExists(t, rig.Path(harness.StateFile))
	for _, record := range records {
		var values struct{ ActionTime, ActionUser, ClientIP, ActionName, Product string }
		require.NoError(t, json.Unmarshal(record.JSON, &values))
		for _, value := range []string{values.ActionTime, values.ActionUser, values.ClientIP, values.ActionName, values.Product} {
			require.NotContains(t, asJSON.Output()+asText.Output(), value)
		}
	}
}

func TestProbeKeepsWithinTheTenantsFilters(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Tenant().GeoLocations = []string{"EUR"}
	rig.Populate(1, 200)

	requests := rig.RequestsDuring(func() { rig.Run("probe").RequireExit(0) })

	require.NotEmpty(t, requests)
	assert.Empty(t, where(requests, func(r simulator.Request) bool { return len(r.GeoLocations) != 1 || r.GeoLocations[0] != "EUR" }))
}

func TestProbeFails(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{PageSize: 10, Link: simulator.UnknownLink})
	rig.Populate(1, 200)
	assert.Contains(t, rig.Run("probe").RequireExit(1).Stdout, "NOT HANDLED")

	rig.API.SetBehaviour(simulator.Behaviour{Intercept: always(simulator.AuditAPI, simulator.Status(http.StatusForbidden))})
	assert.False(t, harness.Decode[probeResult](rig.Run("probe", "--json").RequireExit(1)).OK)

	assert.Contains(t, rig.Run("probe", "--tenant", "contso").RequireExit(64).Stderr, "contoso")
}

func TestDaemonProbesWithSecretsThatOnlyItHas(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{PageSize: 25})
	rig.Populate(1, 200)
	rig.Tenant().ClientSecret, rig.Env = "${AOS_SECRET}", []string{"AOS_SECRET=" + simulator.DefaultClientSecret}
	rig.StartDaemon()
	rig.Env = nil

	result := harness.Decode[probeResult](rig.Run("probe", "--json").RequireExit(0))

	assert.Equal(t, 25, result.Tenants[0].PageSize)
}
