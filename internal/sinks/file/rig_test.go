package file

import (
	"bytes"
	"compress/gzip"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/platform/durable/faultfs"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
)

// rig is a sink on a disk that can fail.
type rig struct {
	t    *testing.T
	disk *faultfs.FS
	path pattern
	sink *sink
}

func newRig(t *testing.T, text string) *rig {
	r := &rig{t: t, disk: faultfs.New(t)}
	var err error
	r.path, err = parsePattern(r.disk.Root, text)
	require.NoError(t, err)
	r.restart()
	return r
}

func (r *rig) restart() {
	r.disk.Restart()
	r.sink = newSink(r.disk, r.path, format.Raw, nil)
}

func (r *rig) at(name string) string { return filepath.Join(r.disk.Root, name) }

func (r *rig) write(batch sinks.Batch) {
	r.t.Helper()
	require.NoError(r.t, r.sink.Write(r.t.Context(), batch))
}

// record writes the batch, and returns the calls that it took.
func (r *rig) record(batch sinks.Batch) []faultfs.Call {
	r.t.Helper()
	r.disk.Inject()
	r.write(batch)
	require.NotEmpty(r.t, r.disk.Calls())
	return r.disk.Calls()
}

// suffer tries the batch under the fault, and restarts if that was deadly.
func (r *rig) suffer(batch sinks.Batch, fault faultfs.Fault) {
	r.t.Helper()
	r.disk.Inject(fault)
	require.Error(r.t, r.sink.Write(r.t.Context(), batch), "Write hid the fault")
	if r.disk.Dead() {
		r.restart()
	}
	r.disk.Inject()
}

// files returns the text of every file, by its name below the root.
func (r *rig) files() map[string]string {
	r.t.Helper()
	files := map[string]string{}
	require.NoError(r.t, fs.WalkDir(os.DirFS(r.disk.Root), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		files[name] = read(r.t, r.at(name))
		if isGzip(name) {
			content, err := gzip.NewReader(strings.NewReader(files[name]))
			require.NoError(r.t, err)
			plain, err := io.ReadAll(content)
			files[name] = string(plain)
			return err
		}
		return nil
	}))
	return files
}

// finish writes the batch, checks that what a reader had seen only grew, and
// returns what a power cut right afterwards leaves.
func (r *rig) finish(batch sinks.Batch) map[string]string {
	r.t.Helper()
	seen := r.files()
	r.write(batch)
	r.disk.CutPower()
	left := r.files()
	for name, text := range seen {
		require.True(r.t, strings.HasPrefix(left[name], text), "%s was %q and is %q", name, text, left[name])
	}
	return left
}

func batchOf(first, count int) sinks.Batch { return sinktest.Batch(sinktest.Events(first, count)...) }

func linesOf(events []audit.Event) string {
	var text strings.Builder
	for _, event := range events {
		text.WriteString(string(event.Record) + "\n")
	}
	return text.String()
}

func lines(first, count int) string { return linesOf(sinktest.Events(first, count)) }

func at(op faultfs.Op, nth int) faultfs.Call { return faultfs.Call{Op: op, Nth: nth} }

var (
	killedInWrite = faultfs.Fault{Call: at(faultfs.Write, 1), Effect: faultfs.Kill, Short: true}
	killedAtSync  = faultfs.Fault{Call: at(faultfs.Sync, 1), Effect: faultfs.Kill}
)

// rotations are the ways in which logrotate moves a file away.
var rotations = map[string]func(t *testing.T, path string){
	"rename": func(t *testing.T, path string) { require.NoError(t, os.Rename(path, path+".1")) },
	"rename and create": func(t *testing.T, path string) {
		require.NoError(t, os.Rename(path, path+"-20241014"))
		require.NoError(t, os.WriteFile(path, nil, 0o600))
	},
	"copytruncate": func(t *testing.T, path string) {
		require.NoError(t, os.WriteFile(path+".1", []byte(read(t, path)), 0o600))
		require.NoError(t, os.Truncate(path, 0))
	},
	"compress": func(t *testing.T, path string) {
		var packed bytes.Buffer
		writer, err := gzip.NewWriterLevel(&packed, gzip.HuffmanOnly)
		require.NoError(t, err)
		_, err = io.WriteString(writer, read(t, path))
		require.NoError(t, err)
		require.NoError(t, writer.Close())
		require.NoError(t, os.WriteFile(path+".1.gz", packed.Bytes(), 0o600))
		info, err := os.Stat(path)
		require.NoError(t, err)
		// logrotate gives the compressed file the time of the original.
		require.NoError(t, os.Chtimes(path+".1.gz", time.Time{}, info.ModTime()))
		require.NoError(t, os.Remove(path))
	},
}

// joined returns the rotated text and then the current one. A compressed file
// cannot be completed, so its torn last line is left out.
func joined(files map[string]string) string {
	packed := files["a.log.1.gz"]
	return packed[:strings.LastIndexByte(packed, '\n')+1] + files["a.log.1"] + files["a.log-20241014"] + files["a.log"]
}
