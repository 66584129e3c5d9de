package mirror

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/bucket/buckettest"
)

func TestKeysCommandRunsAgainOnlyAfterAFailure(t *testing.T) {
	r := newRig(t)
	t.Chdir(t.TempDir())
	write := func(name, text string) { require.NoError(t, os.WriteFile(name, []byte(text), 0o600)) }
	keys := strings.Replace(r.s3.Keys(""), "access_key_id: "+buckettest.AccessKey, `access_key_id_command: [sh, -c, "echo run >>runs; cat stored"]`, 1)
	write("config.yaml", "mirror: {"+keys+"}")
	write("stored", "expired")
	block, err := setting.Read("config.yaml")
	require.NoError(t, err)
	r.Mirror = Read(block, r.dir)
	require.NoError(t, block.Finish())
	write("stored", buckettest.AccessKey)
	first := r.settings.Current()
	requireRuns := func(count int) {
		runs, err := os.ReadFile("runs")
		require.NoError(t, err)
		assert.Equal(t, strings.Repeat("run\n", count), string(runs))
	}

	r.addPieces(1)
	requireRuns(1)

	restore := r.s3.Inject(buckettest.Refusing(http.StatusForbidden, "InvalidAccessKeyId"))
	r.add(2)
	require.Error(t, r.trySync())
	requireRuns(2)
	assert.NotSame(t, first, r.settings.Current())

	restore()
	r.sync()
	r.requireSound()
}
