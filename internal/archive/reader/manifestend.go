package reader

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/scan"
)

// ManifestEnd is the end of a manifest.
type ManifestEnd struct {
	// Last is nil where there is no whole line.
	Last *archive.Entry
	// Line is the text of Last, and Size is the manifest's length up to the end of that line.
	Line []byte
	Size int64
	// Tail is what a crash has left after it.
	Tail []byte
}

// ReadManifestEnd takes no longer for a long manifest than for a short one.
func (r *Reader) ReadManifestEnd(file io.ReaderAt, size int64) (ManifestEnd, error) {
	tail, err := readLastLine(file, size, false)
	e := ManifestEnd{Size: size - int64(len(tail)), Tail: tail}
	if err == nil {
		e.Line, err = readLastLine(file, e.Size, true)
	}
	if err != nil && !errors.Is(err, archive.ErrDamaged) {
		return ManifestEnd{}, err
	}
	if len(e.Line) > 0 {
		e.Last, err = archive.ParseEntry(e.Line[:len(e.Line)-1])
	}
	switch {
	case errors.Is(err, archive.ErrNewer):
		return ManifestEnd{}, fmt.Errorf("the archive %s %w", r.Dir, err)
	case bytes.HasSuffix(e.Line, []byte("\r\n")):
		return ManifestEnd{}, fmt.Errorf("%s is damaged: %s", r.Path(archive.ManifestName), archive.ChangedLineEnds)
	case err != nil || !archive.IsTornEntry(e.Tail, e.Last):
		return ManifestEnd{}, fmt.Errorf("the end of %s is damaged; see `auditshipper verify`, then restore the archive from a backup or start one in a new folder", r.Path(archive.ManifestName))
	}
	return e, nil
}

// readLastLine returns the bytes before end that follow the last line feed, not
// counting one that ends a whole line. It keeps nothing until it knows that they are within the limit.
func readLastLine(file io.ReaderAt, end int64, isWhole bool) ([]byte, error) {
	start, chunk := end, make([]byte, 4096)
	if isWhole && end > 0 {
		start--
	}
	for found := -1; found < 0 && start > 0; {
		if end-start > archive.MaxLineBytes {
			return nil, archive.ErrDamaged
		}
		chunk = chunk[:min(start, int64(len(chunk)))]
		start -= int64(len(chunk))
		if err := readAt(file, chunk, start); err != nil {
			return nil, err
		}
		found = bytes.LastIndexByte(chunk, '\n')
		start += int64(found + 1)
	}
	line := make([]byte, end-start)
	return line, readAt(file, line, start)
}

// readAt gives zeros for bytes past the end, which a writer may just have cut off.
func readAt(file io.ReaderAt, into []byte, offset int64) error {
	n, err := file.ReadAt(into, offset)
	clear(into[n:])
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// LastEntry returns nil for a manifest with no whole line.
func (r *Reader) LastEntry() (*archive.Entry, error) {
	file, size, err := r.OpenManifest()
	if err != nil {
		return nil, err
	}
	defer file.Close()
	end, err := r.ReadManifestEnd(file, size)
	return end.Last, err
}

// Head returns the hash of the manifest's last entry, or "" before the first.
func Head(dir string) (string, error) {
	last, err := New(disk.ReadOnly(dir)).LastEntry()
	if errors.Is(err, archive.ErrNoArchive) {
		return "", nil
	}
	if last == nil {
		return "", err
	}
	return last.Hash, nil
}

// IDOf returns the id of the archive in a folder, or "" if it can read none.
func IDOf(dir string) string {
	manifest, _, err := disk.ReadOnly(dir).OpenManifest()
	if err != nil {
		return ""
	}
	defer manifest.Close()
	return scan.ReadHeader(manifest).ID
}
