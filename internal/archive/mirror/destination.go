package mirror

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/platform/filelock"
)

const (
	// draftName is the manifest's until all is written, so that half a restore is no archive.
	draftName = archive.ManifestName + ".restoring"
	// partName is that of a file while replace writes it.
	partName = "part.restoring"

	markerText = "auditshipper restore has not finished with this folder. Run it again to go on.\n"
)

// errOtherChain says that the mirror does not continue the manifest of an earlier run.
var errOtherChain = errors.New("the chains differ")

// destination is the folder of a restore. It holds archive.RestoreMarker until the restore
// has finished. Its manifest only grows, so a later run never undoes an earlier one's work.
type destination struct {
	dir string
	// isNew is set if this run has made the folder, and resumed if an earlier run has begun in it.
	isNew, resumed bool
	// published is set once the manifest has its own name.
	published bool
	// earlier is the end of the chain that earlier runs have written, in a file of earlierSize.
	earlier     archive.Anchor
	earlierSize int64

	lock, manifest *os.File
}

// openDestination takes a folder that is new, empty, or that of an unfinished restore.
func openDestination(ctx context.Context, dir string) (*destination, error) {
	_, err := os.ReadDir(dir)
	d := &destination{dir: dir, isNew: errors.Is(err, fs.ErrNotExist)}
	if err != nil && !d.isNew {
		return nil, fmt.Errorf("%w; name a new or empty folder", err)
	}
	if err := durable.MkdirAll(dir, disk.FolderMode); err != nil {
		return nil, durable.ExplainWrite(dir, err)
	}
	if err := d.open(ctx); err != nil {
		d.close()
		return nil, err
	}
	return d, nil
}

func (d *destination) open(ctx context.Context) error {
	if err := d.takeLock(); err != nil {
		return err
	}
	names, err := d.names()
	if err != nil {
		return err
	}
	hasDraft, hasMarker := slices.Contains(names, draftName), slices.Contains(names, archive.RestoreMarker)
	d.published, d.resumed = slices.Contains(names, archive.ManifestName), hasDraft || hasMarker
	switch {
	case d.published && (hasDraft || !hasMarker):
		return fmt.Errorf("%s is not empty: it holds an archive, which `auditshipper verify` checks; name a new or empty folder", d.dir)
	case len(names) > 0 && !d.resumed:
		return fmt.Errorf("%s is not empty: it holds %s; name a new or empty folder", d.dir, names[0])
	case !hasMarker:
		if err := d.write(archive.RestoreMarker, 0, []byte(markerText)); err != nil {
			return err
		}
	}
	if err := d.remove(partName); err != nil {
		return err
	}
	name := draftName
	if d.published {
		name = archive.ManifestName
	}
	d.manifest, err = os.OpenFile(d.path(name), os.O_RDWR|os.O_CREATE, disk.FileMode)
	if err != nil {
		return err
	}
	return d.readEarlierLines(ctx)
}

// takeLock takes the lock that an archive's writer takes too. Windows has none, and no writer.
func (d *destination) takeLock() (err error) {
	if filelock.Available() == nil {
		d.lock, err = os.Open(d.dir)
	}
	if d.lock != nil {
		err = filelock.Try(d.lock.Fd())
	}
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return fmt.Errorf("another restore, or the service, is writing to %s; wait for it or stop it", d.dir)
	}
	return err
}

// readEarlierLines cuts from a draft what a kill or a power cut has left half written.
func (d *destination) readEarlierLines(ctx context.Context) error {
	err := reader.Follow(ctx, d.manifest, archive.Anchor{}, func(c reader.Change) error {
		d.earlier = c.End
		return nil
	})
	if cannotTell(ctx, err) {
		return err
	}
	if !d.published {
		if err := d.manifest.Truncate(d.earlier.Size); err != nil {
			return err
		}
	}
	d.earlierSize, err = d.manifest.Seek(0, io.SeekEnd)
	return err
}

// cannotTell reports whether an error of reader.Follow says nothing about the lines themselves.
func cannotTell(ctx context.Context, err error) bool {
	_, onDisk := errors.AsType[*fs.PathError](err)
	return onDisk || errors.Is(err, archive.ErrNewer) || err != nil && ctx.Err() != nil
}

func (d *destination) path(name string) string { return filepath.Join(d.dir, filepath.FromSlash(name)) }

// names lists the folder, less what file systems and desktops keep there.
func (d *destination) names() (names []string, err error) {
	entries, err := os.ReadDir(d.dir)
	for _, entry := range entries {
		if entry.Name() != archive.LostAndFound && !archive.IsSystemFile(entry.Name()) {
			names = append(names, entry.Name())
		}
	}
	return names, err
}

// earlierLines returns as many of that many bytes as earlier runs have written at the offset.
func (d *destination) earlierLines(offset, size int64) ([]byte, error) {
	lines := make([]byte, max(min(size, d.earlierSize-offset), 0))
	_, err := d.manifest.ReadAt(lines, offset)
	return lines, err
}

// addLines fails with errOtherChain if an earlier run has put other lines there.
func (d *destination) addLines(offset int64, lines []byte) error {
	earlier, err := d.earlierLines(offset, int64(len(lines)))
	if err != nil {
		return err
	}
	rest, same := bytes.CutPrefix(lines, earlier)
	if !same {
		return errOtherChain
	}
	_, err = d.manifest.WriteAt(rest, offset+int64(len(earlier)))
	return err
}

// write takes only names that the archive's reader has checked, or our own.
func (d *destination) write(name string, offset int64, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(d.path(name)), disk.FolderMode); err != nil {
		return err
	}
	file, _, err := disk.Writable(durable.OS{}, d.dir).OpenFile(name, os.O_WRONLY|os.O_CREATE)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(content, offset)
	return errors.Join(err, file.Close())
}

// replace writes a file that no hash vouches for, so that a kill leaves either all of it or none.
func (d *destination) replace(name string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(d.path(name)), disk.FolderMode); err != nil {
		return err
	}
	if err := d.write(partName, 0, content); err != nil {
		return err
	}
	return os.Rename(d.path(partName), d.path(name))
}

// hasFrame goes by the frame's hash, so nothing needs a sync before the end.
func (d *destination) hasFrame(f archive.Frame) bool {
	if !d.resumed {
		return false
	}
	_, err := reader.New(disk.ReadOnly(d.dir)).ReadFrame(f, nil)
	return err == nil
}

// remove removes a file, if it is there, and the folders that this leaves empty.
func (d *destination) remove(name string) error {
	if err := os.Remove(d.path(name)); err != nil && !disk.IsAbsent(err) {
		return err
	}
	for dir := filepath.Dir(d.path(name)); dir != d.dir && os.Remove(dir) == nil; {
		dir = filepath.Dir(dir)
	}
	return nil
}

// sync makes all that was written durable.
func (d *destination) sync() error {
	names, err := d.names()
	for i := 0; err == nil && i < len(names); i++ {
		err = durable.SyncTree(durable.OS{}, d.path(names[i]))
	}
	if err != nil {
		return err
	}
	return durable.SyncDir(d.dir)
}

// publish gives the manifest its name.
func (d *destination) publish() error {
	err := d.manifest.Close() // Windows renames no open file.
	if err == nil && !d.published {
		err = os.Rename(d.path(draftName), d.path(archive.ManifestName))
	}
	d.published = d.published || err == nil
	return err
}

// finish takes the marker away.
func (d *destination) finish() error {
	if err := d.remove(archive.RestoreMarker); err != nil {
		return err
	}
	return durable.SyncNames(durable.OS{}, d.path(archive.ManifestName))
}

// discard leaves the folder as this run found it. It is for a run that has written no data.
func (d *destination) discard() {
	if d.resumed {
		return
	}
	_ = d.manifest.Close()
	_ = d.remove(draftName) // Whatever stays is taken up by the next run.
	_ = d.remove(archive.RestoreMarker)
	if d.isNew {
		_ = os.Remove(d.dir)
	}
}

func (d *destination) close() {
	_, _ = d.manifest.Close(), d.lock.Close() // Either may be nil, or closed already.
}
