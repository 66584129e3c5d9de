// Package windows_test runs the Windows program under Wine. That finds calls which
// Windows refuses, but says nothing about what survives a power cut there.
package windows_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/test/harness"
)

// searchMemory is how many bytes of a day's matches search sorts without a temporary file.
const searchMemory = 16 << 20

func TestEveryReadingCommandWorksUnderWine(t *testing.T) {
	w, rig, s3 := startWine(t), harness.New(t, simulator.Behaviour{}), buckettest.StartS3(t, 30)
	const url = "s3://" + buckettest.Name + "/avepoint"
	w.env = append(w.env, "AWS_ENDPOINT_URL="+s3.URL, "AWS_ACCESS_KEY_ID="+buckettest.AccessKey, "AWS_SECRET_ACCESS_KEY="+buckettest.Secret)
	key, vault := rig.WriteKeyPair("archive"), rig.Path("vault")
	rig.AddSink("{name: vault, type: archive, path: vault, signing_key_file: archive.key, mirror: {%s}}", s3.Keys("avepoint"))
	rig.Populate(1, 200)
	for n := range 200 {
		rig.API.Add(harness.RecordAt(rig.Ago(3*harness.Day), fmt.Sprint(n, strings.Repeat("x", 100<<10))))
	}
	rig.Once()
	rig.Once("--sweep")
	rig.Once("--sweep")

	for _, source := range []string{vault, url} {
		assert.Contains(t, w.run("verify", source, "--public-key", key, "--html", rig.Path("report.html")).RequireExit(0).Stdout, "events 400,")
	}

	for _, flags := range [][]string{{"--json"}, {"--count-by", "user"}} {
		args := append([]string{"search", vault}, flags...)
		there, here := w.run(args...).RequireExit(0).Stdout, harness.Run(t, args...).RequireExit(0).Stdout
		assert.True(t, there == here, "search %v prints something else than on Linux", flags)
		if flags[0] == "--json" {
			require.Greater(t, len(there), searchMemory)
		}
	}
	left, err := filepath.Glob(filepath.Join(w.tempDir(), "auditshipper-search-*"))
	require.NoError(t, err)
	assert.Empty(t, left)

	from, to := rig.Ago(15*harness.Day).Format(time.DateOnly), rig.Ago(10*harness.Day).Format(time.DateOnly)
	w.run("export", vault, rig.Path("period"), "--tenant", "contoso", "--from", from, "--to", to).RequireExit(0)
	w.run("verify", rig.Path("period"), "--public-key", key).RequireExit(0)

	// The first run ends at a cold object of the manifest, and the second one finishes.
	manifests := s3.Names("avepoint/manifest/")
	thaw := s3.Inject(buckettest.OnReadOf(buckettest.InGlacier, manifests[0]))
	assert.Contains(t, w.run("restore", url, rig.Path("restored")).RequireExit(1).Stdout, "unreadable: manifest/")
	thaw()
	w.run("restore", url, rig.Path("restored"), "--public-key", key).RequireExit(0)
	assert.True(t, assert.ObjectsAreEqual(harness.FolderContent(t, vault), harness.FolderContent(t, rig.Path("restored"))), "the restored archive differs")
}
