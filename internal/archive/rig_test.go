package archive

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/sinks/sinktest"
)

var (
	ourKey   = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize))
	otherKey = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{2}, ed25519.SeedSize))

	plainEncoder, _ = zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))
	plainDecoder, _ = zstd.NewReader(nil)
)

// date returns a day by its number. Day 2 begins a new month and year.
func date(n int) time.Time { return time.Date(2014, time.December, 30+n, 0, 0, 0, 0, time.UTC) }

func nameOf(n int) string { return File{Series{Tenant: sinktest.Tenant, Day: date(n)}, 1}.Name() }

// on returns count events of a day, numbered from first.
func on(n, first, count int) []audit.Event { return ofTenant(sinktest.Tenant, n, first, count) }

func ofTenant(tenant string, n, first, count int) (events []audit.Event) {
	for i := first; i < first+count; i++ {
		at := date(n).Add(time.Duration(i) * time.Second).Format(time.RFC3339)
		events = append(events, sinktest.Event(tenant, fmt.Sprintf(`{"actionTime":%q,"actionUser":"user%d"}`, at, i), 1))
	}
	return events
}

// undated returns one event with no time of its own, as collected on a day.
func undated(n int) []audit.Event {
	event := sinktest.Event(sinktest.Tenant, `{"actionName":"Sign In"}`, 1)
	event.Time = date(n)
	return []audit.Event{event}
}

func linesOf(events []audit.Event) (lines []string) {
	for _, event := range events {
		lines = append(lines, string(format.JSON(nil, event)))
	}
	return lines
}

func trusting(keys ...ed25519.PrivateKey) (d Demands) {
	for _, key := range keys {
		d.Keys = append(d.Keys, key.Public().(ed25519.PublicKey))
	}
	return d
}

// unsynced is the real file system less the wait for the disk.
type unsynced struct{ durable.OS }

type unsyncedFile struct{ durable.File }

func (unsynced) SyncDir(string) error { return nil }
func (unsyncedFile) Sync() error      { return nil }

func (u unsynced) OpenFile(path string, flag int, mode fs.FileMode) (durable.File, error) {
	file, err := u.OS.OpenFile(path, flag, mode)
	return unsyncedFile{file}, err
}

// rig is an archive and its writer.
type rig struct {
	testing.TB
	*Writer
	Disk durable.FS
	Dir  string
	Key  ed25519.PrivateKey
}

func newRig(t testing.TB, key ed25519.PrivateKey) *rig {
	return newRigIn(t, unsynced{}, filepath.Join(t.TempDir(), "archive"), key)
}

// newRigIn is for a folder that the test has chosen.
func newRigIn(t testing.TB, fs durable.FS, dir string, key ed25519.PrivateKey) *rig {
	r := &rig{TB: t, Disk: fs, Dir: dir}
	r.restart(key)
	return r
}

// Path returns the path of a name within the archive.
func (r *rig) Path(name string) string { return filepath.Join(r.Dir, filepath.FromSlash(name)) }

func (r *rig) restart(key ed25519.PrivateKey) {
	r.Key = key
	r.Writer = NewWriter(r.Disk, r.Dir, key, zap.NewNop())
}

func (r *rig) add(batches ...[]audit.Event) {
	r.Helper()
	for _, events := range batches {
		require.NoError(r, r.Append(r.Context(), events))
	}
}

func (r *rig) reader() *Reader {
	r.Helper()
	reader, err := Open(r.Dir)
	require.NoError(r, err)
	return reader
}

func (r *rig) verify(demands Demands) Report {
	r.Helper()
	report, err := Verify(r.Context(), r.reader().Folder, demands, nil)
	require.NoError(r, err)
	require.Equal(r, len(report.Faults) == 0, report.OK)
	return report
}

func (r *rig) faults(demands Demands) (faults []string) {
	r.Helper()
	for _, fault := range r.verify(demands).Faults {
		faults = append(faults, fmt.Sprintf("%s %s", fault.Kind, fault.File))
	}
	return faults
}

// requireHolds requires a sound, finished archive whose files, decoded whole
// as by `zstd -dc`, hold each of the events once and nothing else.
func (r *rig) requireHolds(events []audit.Event) {
	r.Helper()
	report := r.verify(Demands{})
	require.Empty(r, report.Faults)
	require.Empty(r, report.Unfinished)
	require.EqualValues(r, len(events), report.Events)
	var lines []string
	for name, content := range r.snapshot() {
		if strings.HasSuffix(name, ".zst") {
			text, err := plainDecoder.DecodeAll([]byte(content), nil)
			require.NoError(r, err, name)
			lines = append(lines, strings.Split(strings.TrimSuffix(string(text), "\n"), "\n")...)
		}
	}
	require.ElementsMatch(r, linesOf(events), lines)
}

// readAll reads as search does.
func (r *rig) readAll() (lines []string, err error) { return r.read(Selection{}) }

// read fails with the first fault, after all that is sound.
func (r *rig) read(s Selection) (lines []string, err error) {
	plan, err := r.reader().Plan(r.Context(), s)
	if err != nil {
		return nil, err
	}
	faults := plan.Faults
	for _, d := range plan.Days {
		more, err := plan.Read(r.Context(), d, collect(&lines))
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

func collect(lines *[]string) Visit {
	return func(_ audit.Event, line []byte) error {
		*lines = append(*lines, string(line))
		return nil
	}
}

func (r *rig) snapshot() map[string]string {
	files := map[string]string{}
	require.NoError(r, fs.WalkDir(os.DirFS(r.Dir), ".", func(name string, found fs.DirEntry, err error) error {
		if err == nil && found.Type().IsRegular() {
			files[name] = r.get(name)
		}
		return err
	}))
	return files
}

func (r *rig) get(name string) string {
	content, err := os.ReadFile(r.Path(name))
	require.NoError(r, err)
	return string(content)
}

// put writes in place, since a file that is emptied first may wait for the disk.
func (r *rig) put(name, content string) {
	require.NoError(r, os.MkdirAll(filepath.Dir(r.Path(name)), FolderMode))
	file, err := os.OpenFile(r.Path(name), os.O_WRONLY|os.O_CREATE, FileMode)
	require.NoError(r, err)
	defer file.Close()
	_, err = file.WriteString(content)
	require.NoError(r, err)
	require.NoError(r, file.Truncate(int64(len(content))))
}

func (r *rig) remove(name string) { require.NoError(r, os.RemoveAll(r.Path(name))) }

func (r *rig) manifestLines() []string {
	lines := strings.SplitAfter(r.get(ManifestName), "\n")
	return lines[:len(lines)-1]
}

// dropCommit leaves the last change as a kill just before its commit would.
func (r *rig) dropCommit() {
	lines := r.manifestLines()
	r.put(ManifestName, strings.Join(lines[:len(lines)-1], ""))
}

func flip(text string, at int, bits byte) string {
	changed := []byte(text)
	changed[at] ^= bits
	return string(changed)
}
