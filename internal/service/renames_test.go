package service

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/poller"
	"auditshipper/test/harness"
)

func TestEarlierNameBelongsToATenantUntilAnotherTakesIt(t *testing.T) {
	r := newRig(t, fileEntry)
	r.once()
	r.restartWith("name: Emea, id: contoso", fileEntry)
	u := r.service.current()

	owners, err := r.service.owners(u)
	require.NoError(t, err)
	assert.Equal(t, map[string]string{"contoso": "Emea", "emea": "Emea"}, owners)

	// The other tenant comes first, so that a later entry cannot simply overwrite its name.
	c, other := *u.Config, u.Tenants[0]
	other.Name, other.API.TenantID = "Contoso", "another"
	c.Tenants = []poller.Tenant{other, u.Tenants[0]}
	owners, err = r.service.owners(r.service.newSetup(&c))
	require.NoError(t, err)
	assert.Equal(t, map[string]string{"contoso": "Contoso", "another": "Contoso", "emea": "Emea"}, owners)
}

func TestRepairRefillsADayUnderATenantsEarlierName(t *testing.T) {
	r := newRig(t, archiveEntry)
	r.once()
	require.NoError(t, os.Remove(harness.ArchiveFiles(t, r.path("vault"))[1]))
	r.restartWith("name: emea, id: contoso", archiveEntry)

	repaired, err := r.service.Repair(t.Context(), RepairRequest{Sink: "vault", RetryFor: harness.MaxWait}, nil)

	require.NoError(t, err)
	assert.Empty(t, repaired.Faults)
	harness.RequireSame(t, r.api.Records(), harness.ArchivedEvents(t, r.path("vault")))
	assert.NoDirExists(t, r.path("vault/emea"))
}
