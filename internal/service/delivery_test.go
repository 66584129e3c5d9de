package service

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/config"
	"auditshipper/internal/sinks/sinktest"
)

// minLingerOf returns the wait of the rig's service for the first sink of another config.
func (r *rig) minLingerOf(tenants int, general, path string) func() time.Duration {
	text := fmt.Sprintf("%s\nsinks: [{name: other, type: archive, path: %q}]\ntenants:\n", general, path)
	for n := range tenants {
		text += fmt.Sprintf("  - {name: t%d, api_url: %q, token_url: %q, client_id: c%[1]d, client_secret: s}\n", n, r.api.URL(), r.api.TokenURL())
	}
	c, err := config.ParseOffline(r.path("other.yaml"), text)
	require.NoError(r, err)
	return r.service.minLinger(r.service.newSetup(c), c.Sinks[0])
}

func TestDaemonsBatchWaitsForOtherTenants(t *testing.T) {
	r := newRig(t, fileEntry)
	r.startDaemon()
	for name, c := range map[string]struct {
		tenants       int
		general, path string
		want          time.Duration
	}{
		"for a fifth of the interval":    {200, "", "other", time.Minute},
		"for a shorter round of polls":   {3, "", "other", 3 * time.Second},
		"for five minutes at most":       {400, "schedule: '@daily'", "other", 5 * time.Minute},
		"not for a tenant's own archive": {200, "", "other/{tenant}", 0},
	} {
		assert.Equal(t, c.want, r.minLingerOf(c.tenants, c.general, c.path)(), name)
	}
}

func TestBatchDoesNotWaitWhileItHoldsUpOtherWork(t *testing.T) {
	r := newRig(t, fileEntry)
	wait := r.minLingerOf(200, "spool: {max_size: 1MiB}", "other")
	assert.Zero(t, wait(), "without a daemon")
	r.startDaemon()
	assert.Equal(t, time.Minute, wait())

	_, end := r.service.beginJob()
	assert.Zero(t, wait(), "during a command such as backfill")
	end()
	assert.Equal(t, time.Minute, wait())

	require.NoError(t, r.service.store.Enqueue("other", sinktest.Events(0, 40_000)))
	assert.Zero(t, wait(), "with a full spool")
}
