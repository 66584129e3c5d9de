package mirror

import (
	"crypto/ed25519"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/harness"
)

var firstDay = time.Date(2024, time.March, 1, 0, 0, 0, 0, time.UTC)

// rig is a host: an archive, and what it remembers of its mirror.
type rig struct {
	*testing.T
	*Mirror
	s3     *buckettest.S3
	writer *writer.Writer
	known  Position
	serial int
}

func (r *rig) Load() (Position, error)   { return r.known, nil }
func (r *rig) Save(known Position) error { r.known = known; return nil }

func newRig(t *testing.T) *rig { return rigAt(t, buckettest.StartS3(t, 30), t.TempDir()) }

func rigAt(t *testing.T, s3 *buckettest.S3, dir string) *rig {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	r := &rig{T: t, s3: s3, Mirror: &Mirror{dir: dir}, writer: writer.New(durable.OS{}, dir, key, zap.NewNop())}
	r.restart()
	return r
}

// restart forgets what a killed process would.
func (r *rig) restart() {
	block, err := setting.Parse(filepath.Join(r.TempDir(), "config.yaml"), "mirror: {"+r.s3.Keys("")+"}")
	require.NoError(r, err)
	r.Mirror = Read(block, r.dir)
	require.NoError(r, block.Finish())
}

// fork is another host with a copy of the archive.
func (r *rig) fork() *rig {
	dir := r.TempDir()
	require.NoError(r, os.CopyFS(dir, os.DirFS(r.dir)))
	other := rigAt(r.T, r.s3, dir)
	other.known, other.serial = r.known, r.serial+1000
	return other
}

// add appends a batch with an event for each tenant, that many days after firstDay.
func (r *rig) add(day int, tenants ...string) (events []audit.Event) {
	if tenants == nil {
		tenants = []string{"contoso"}
	}
	for _, tenant := range tenants {
		r.serial++
		at := firstDay.AddDate(0, 0, day).Format(time.RFC3339)
		events = append(events, sinktest.Event(tenant, fmt.Sprintf(`{"actionTime":%q,"n":%d}`, at, r.serial), 1))
	}
	require.NoError(r, r.writer.Append(r.Context(), events))
	return events
}

func (r *rig) file(day int) string {
	return filepath.Join(r.dir, firstDay.AddDate(0, 0, day).Format("contoso/2006/01/2006-01-02.jsonl.zst"))
}

func (r *rig) trySync() error { return r.Sync(r.Context(), r) }

func (r *rig) sync() {
	r.Helper()
	require.NoError(r, r.trySync())
}

// addPieces makes a piece for each day.
func (r *rig) addPieces(days ...int) {
	for _, day := range days {
		r.add(day)
		r.sync()
	}
}

func (r *rig) expire(beforeDay int) {
	require.NoError(r, r.writer.Maintain(r.Context(), firstDay.AddDate(0, 0, beforeDay)))
}

func (r *rig) bucket() *bucket.Bucket {
	b := r.settings.Current().Open()
	r.Cleanup(func() { _ = b.Close() })
	return b
}

// restoreInto tries each request once.
func (r *rig) restoreInto(dir string) (Restoration, error) {
	return RestoreAndVerify(r.Context(), r.bucket(), dir, scan.Trust{}, Options{Retry: bucket.Once})
}

// requireFinishes requires that one more run makes the folder the same as the archive.
func (r *rig) requireFinishes(dir string) Restoration {
	r.Helper()
	restored, err := r.restoreInto(dir)
	require.NoError(r, err)
	require.True(r, restored.OK, restored.Faults)
	require.Equal(r, harness.FolderContent(r.T, r.dir), harness.FolderContent(r.T, dir))
	require.NoDirExists(r, filepath.Join(dir, UnchainedFolder))
	return restored
}

// passes reports whether verify would exit with 0.
func passes(t *testing.T, dir string) bool {
	report, err := verify.Run(t.Context(), disk.ReadOnly(dir), verify.Policy{}, nil)
	return err == nil && report.OK
}

func (r *rig) restoreTo(head string) (dir string, report Report) {
	r.Helper()
	dir = filepath.Join(r.TempDir(), "restored")
	report, err := Restore(r.Context(), r.bucket(), dir, head, Options{})
	require.NoError(r, err)
	return dir, report
}

// requireRestores requires every byte, and returns the report.
func (r *rig) requireRestores() Report {
	r.Helper()
	dir, report := r.restoreTo("")
	require.Equal(r, harness.FolderContent(r.T, r.dir), harness.FolderContent(r.T, dir))
	require.True(r, report.Whole)
	return report
}

// requireSound also requires that the bucket holds nothing but the archive, once.
func (r *rig) requireSound() {
	r.Helper()
	report := r.requireRestores()
	assert.Empty(r, report.Faults)
	assert.Empty(r, report.Unfinished)
	assert.Empty(r, report.Leftovers)
}

// faultsOf spells each fault as "kind key".
func faultsOf(report Report) (faults []string) {
	for _, fault := range report.Faults {
		faults = append(faults, string(fault.Kind)+" "+fault.File)
	}
	return faults
}
