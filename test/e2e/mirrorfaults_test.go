package e2e_test

import (
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
)

const firstManifestObject = "avepoint/manifest/000000000001.jsonl"

// collectMore adds a record, and so a piece to the mirror.
func (m mirrored) collectMore(name string) {
	m.API.Add(recordAt(m.Now, name))
	m.Once()
}

// requireRestoresAll requires every record of the API in what a restore gives.
func (m mirrored) requireRestoresAll() {
	m.t.Helper()
	dir := m.t.TempDir()
	m.audit("restore", mirrorURL, dir).RequireExit(0)
	harness.RequireSame(m.t, m.API.Records(), harness.ArchivedEvents(m.t, dir))
}

// requireRepairUploads requires that the first manifest object is reported missing, and follows the fix.
func (m mirrored) requireRepairUploads() {
	m.t.Helper()
	c := requireError(m.t, m.Rig, "mirror_faulty")
	assert.Equal(m.t, "vault", c.Sink)
	assert.Contains(m.t, c.Message, "it lacks manifest/000000000001.jsonl")
	assert.Regexp(m.t, "warning +sink vault.*it lacks manifest/000000000001.jsonl.*repair --sink vault", m.Run("check").RequireExit(0).Stdout)
	m.audit("restore", mirrorURL, m.t.TempDir()).RequireExit(1)

	assert.Contains(m.t, m.Run(commandInFix(m.t, c, "repair")...).RequireExit(0).Stdout, "uploaded again: 1")

	requireNoCondition(m.t, m.Rig)
	m.requireRestoresAll()
	m.audit("verify", mirrorURL, "--strict").RequireExit(0)
}

// onceVerified repeats `once` until one has verified the archive, which must be due every second.
func (m mirrored) onceVerified() (result harness.Result) {
	harness.Await(m.t, "the verification is due", func() bool {
		result = m.Run("once", "--json")
		return strings.Contains(result.Stderr, "verified the archive")
	})
	return result
}

func TestOnceFindsAnObjectThatTheMirrorHasLost(t *testing.T) {
	m := newMirrored(t, "verify_schedule: '@every 1s',", "")
	m.Once()
	m.collectMore("second")
	assert.Empty(t, m.onceVerified().RequireExit(0).Summary().Conditions)

	m.s3.Purge(firstManifestObject)

	assert.Equal(t, []string{"mirror_faulty"}, m.onceVerified().RequireExit(1).Summary().Conditions.Codes())
	m.requireRepairUploads()
}

func TestDaemonFindsAnObjectThatTheMirrorHasLost(t *testing.T) {
	m := newMirrored(t, "verify_schedule: '@every 1s',", "interval: 1h,")
	m.Config.Schedule, m.Config.Listen = "@yearly", "127.0.0.1:0"
	m.Once()
	m.collectMore("second")
	daemon := m.StartDaemon()
	daemon.AwaitLog("verified the archive")
	requireNoCondition(t, m.Rig)

	m.s3.Purge(firstManifestObject)

	awaitCondition(m.Rig, daemon, "mirror_faulty")
	assert.Contains(t, metricsPageOf(t, daemon), conditionSeries("mirror_faulty", "error", "", "vault"))
	m.requireRepairUploads()
	daemon.Stop(syscall.SIGTERM).RequireExit(0)
}

func TestCheckAndRepairDoNotWaitForTheVerification(t *testing.T) {
	m := newMirrored(t, "verify_schedule: '"+harness.NeverSweep+"',", "")
	m.Once()
	m.collectMore("second")
	assert.Contains(t, m.Run("repair", "--sink", "vault").RequireExit(0).Stdout, "nothing needed repair")
	assert.NotContains(t, m.Run("check").RequireExit(0).Stdout, "warning")

	m.s3.Purge(firstManifestObject)

	puts := m.s3.Count(http.MethodPut)
	assert.Regexp(t, "warning +sink vault.*manifest/000000000001.jsonl", m.Run("check").RequireExit(0).Stdout)
	require.Equal(t, puts, m.s3.Count(http.MethodPut))
	assert.Contains(t, m.Run("repair", "--sink", "vault").RequireExit(0).Stdout, "uploaded again: 1")
	m.requireRestoresAll()
}

func TestDamagedObjectIsUploadedAgainOnceItIsDeleted(t *testing.T) {
	m := newMirrored(t, "", "")
	m.Once()
	m.collectMore("second")
	key := m.s3.Names("avepoint/data/")[0]
	content := m.s3.Contents(key)[0]
	m.s3.Purge(key)
	m.s3.Add(key, content[:len(content)/2])

	assert.NotContains(t, m.Run("repair", "--sink", "vault").RequireExit(1).Stdout, "OK")

	c := requireError(t, m.Rig, "mirror_faulty")
	assert.Contains(t, c.Message, strings.TrimPrefix(key, "avepoint/"))
	assert.Contains(t, c.Fix, "Delete that object")
	m.s3.Purge(key)
	m.Run(commandInFix(t, c, "repair")...).RequireExit(0)
	requireNoCondition(t, m.Rig)
	m.requireRestoresAll()
}

func TestDeleteMarkerInTheMirrorIsOnlyAWarning(t *testing.T) {
	m := newMirrored(t, "verify_schedule: '@every 1s',", "")
	m.Once()
	m.collectMore("second")

	m.s3.Add(firstManifestObject, nil)

	m.onceVerified().RequireExit(0)
	assert.Contains(t, requireWarning(t, m.Rig, "mirror_hidden").Message, "manifest/000000000001.jsonl")
	m.requireRestoresAll()
}
