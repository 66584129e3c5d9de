// Package archivetest builds small archives, and damages them, for the tests of
// the packages that write and read them.
package archivetest

import (
	"cmp"
	"crypto/ed25519"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/sinks/sinktest"
)

// unsynced is the real file system less the wait for the disk.
type unsynced struct{ durable.OS }

type unsyncedFile struct{ durable.File }

func (unsynced) SyncDir(string) error { return nil }
func (unsyncedFile) Sync() error      { return nil }

func (u unsynced) OpenFile(path string, flag int, mode fs.FileMode) (durable.File, error) {
	file, err := u.OS.OpenFile(path, flag, mode)
	return unsyncedFile{file}, err
}

// Rig is an archive and its writer.
type Rig struct {
	testing.TB
	*writer.Writer
	Disk durable.FS
	Dir  string
	Key  ed25519.PrivateKey
}

func NewRig(t testing.TB, key ed25519.PrivateKey) *Rig {
	return NewRigIn(t, unsynced{}, filepath.Join(t.TempDir(), "archive"), key)
}

// NewRigIn is for a folder that the test has chosen.
func NewRigIn(t testing.TB, fs durable.FS, dir string, key ed25519.PrivateKey) *Rig {
	r := &Rig{TB: t, Disk: fs, Dir: dir}
	r.Restart(key)
	return r
}

// Path returns the path of a name within the archive.
func (r *Rig) Path(name string) string { return filepath.Join(r.Dir, filepath.FromSlash(name)) }

func (r *Rig) Restart(key ed25519.PrivateKey) {
	r.Key = key
	r.Writer = writer.New(r.Disk, r.Dir, key, zap.NewNop())
}

func (r *Rig) Add(batches ...[]audit.Event) {
	r.Helper()
	for _, events := range batches {
		require.NoError(r, r.Append(r.Context(), events))
	}
}

func (r *Rig) Reader() *reader.Reader {
	r.Helper()
	opened, err := reader.Open(r.Dir)
	require.NoError(r, err)
	return opened
}

func (r *Rig) Verify(policy verify.Policy) verify.Report {
	r.Helper()
	report, err := verify.Run(r.Context(), r.Reader().Folder, policy, nil)
	require.NoError(r, err)
	require.Equal(r, len(report.Faults) == 0 && (!policy.Complete || len(report.Exceptions) == 0), report.OK)
	return report
}

func (r *Rig) Faults(policy verify.Policy) (faults []string) {
	r.Helper()
	for _, fault := range r.Verify(policy).Faults {
		faults = append(faults, fmt.Sprintf("%s %s", fault.Kind, fault.File))
	}
	return faults
}

// RequireHolds requires a sound, finished archive whose files, decoded whole
// as by `zstd -dc`, hold each of the events once and nothing else.
func (r *Rig) RequireHolds(events []audit.Event) {
	r.Helper()
	report := r.Verify(verify.Policy{})
	require.Empty(r, report.Faults)
	require.Empty(r, report.Unfinished)
	require.EqualValues(r, len(events), report.Events)
	var lines []string
	for name, content := range r.Snapshot() {
		if strings.HasSuffix(name, ".zst") {
			text, err := PlainDecoder.DecodeAll([]byte(content), nil)
			require.NoError(r, err, name)
			lines = append(lines, strings.Split(strings.TrimSuffix(string(text), "\n"), "\n")...)
		}
	}
	require.ElementsMatch(r, LinesOf(events), lines)
}

// ReadAll reads as search does.
func (r *Rig) ReadAll() (lines []string, err error) { return r.Read(archive.Selection{}) }

// Read fails with the first fault, after all that is sound.
func (r *Rig) Read(s archive.Selection) (lines []string, err error) {
	plan, err := r.Reader().Plan(r.Context(), s)
	if err != nil {
		return nil, err
	}
	faults := plan.Faults
	for _, d := range plan.Days.All() {
		more, err := plan.Read(r.Context(), d, Collect(&lines))
		faults = append(faults, more...)
		if err != nil {
			return lines, err
		}
	}
	if len(faults) > 0 {
		return lines, plan.Explain(faults[0])
	}
	return lines, nil
}

func Collect(lines *[]string) reader.Visit {
	return func(_ audit.Event, line []byte) error {
		*lines = append(*lines, string(line))
		return nil
	}
}

func (r *Rig) Snapshot() map[string]string {
	files := map[string]string{}
	require.NoError(r, fs.WalkDir(os.DirFS(r.Dir), ".", func(name string, found fs.DirEntry, err error) error {
		if err == nil && found.Type().IsRegular() {
			files[name] = r.Get(name)
		}
		return err
	}))
	return files
}

func (r *Rig) Get(name string) string {
	content, err := os.ReadFile(r.Path(name))
	require.NoError(r, err)
	return string(content)
}

// Put writes in place, since a file that is emptied first may wait for the disk.
func (r *Rig) Put(name, content string) {
	require.NoError(r, os.MkdirAll(filepath.Dir(r.Path(name)), disk.FolderMode))
	file, err := os.OpenFile(r.Path(name), os.O_WRONLY|os.O_CREATE, disk.FileMode)
	require.NoError(r, err)
	defer file.Close()
	_, err = file.WriteString(content)
	require.NoError(r, err)
	require.NoError(r, file.Truncate(int64(len(content))))
}

func (r *Rig) Remove(name string) { require.NoError(r, os.RemoveAll(r.Path(name))) }

func (r *Rig) ManifestLines() []string {
	lines := strings.SplitAfter(r.Get(archive.ManifestName), "\n")
	return lines[:len(lines)-1]
}

// DropCommit leaves the last change as a kill just before its commit would.
func (r *Rig) DropCommit() {
	lines := r.ManifestLines()
	r.Put(archive.ManifestName, strings.Join(lines[:len(lines)-1], ""))
}

func (r *Rig) SealAll(statements ...archive.Statement) {
	r.Helper()
	_, refused, err := r.Seal(r.Context(), statements)
	require.NoError(r, err)
	require.Empty(r, refused)
}

func (r *Rig) SealDays(days ...int) {
	r.Helper()
	var statements []archive.Statement
	for _, n := range days {
		statements = append(statements, StatementOf(sinktest.Tenant, n))
	}
	r.SealAll(statements...)
}

func (r *Rig) RepairFrom(from writer.Sources) writer.Repaired {
	r.Helper()
	if from.BackupDir == "" {
		from.BackupDir = r.TempDir()
	}
	done, err := r.Repair(r.Context(), from, scan.Trust{}, nil)
	require.NoError(r, err)
	return done
}

// HandOver restarts the writer with a new key, which the present one endorses.
func (r *Rig) HandOver(key ed25519.PrivateKey) {
	r.Helper()
	previous := r.Key
	r.Restart(key)
	r.Previous = previous
	require.NoError(r, r.Maintain(r.Context(), time.Time{}))
}

// StampAll stamps each seal that has no stamp, and returns their number.
func (r *Rig) StampAll(authority writer.Authority) int {
	r.Helper()
	stamped, err := r.Stamp(r.Context(), archive.Anchor{}, authority)
	require.NoError(r, err)
	return stamped
}

// StampNames returns the names of the stamps' files in order: a list, and then its token.
func (r *Rig) StampNames() (names []string) {
	files, err := r.Reader().StampFiles(archive.Selection{})
	require.NoError(r, err)
	for _, file := range files {
		names = append(names, file.Name())
	}
	slices.SortFunc(names, func(a, b string) int {
		return cmp.Or(strings.Compare(a[:len(a)-3], b[:len(b)-3]), strings.Compare(b, a))
	})
	return names
}
