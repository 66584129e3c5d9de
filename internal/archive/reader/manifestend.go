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
	for length := min(size, 4096); ; length = min(size, 4*length) {
		text := make([]byte, length)
		n, err := file.ReadAt(text, size-length)
		if err != nil && !errors.Is(err, io.EOF) {
			return ManifestEnd{}, err
		}
		text = text[:n]
		end := bytes.LastIndexByte(text, '\n') + 1
		start := bytes.LastIndexByte(text[:max(end-1, 0)], '\n') + 1
		if start == 0 && length < size && length < 2*archive.MaxLineBytes {
			continue
		}
		e := ManifestEnd{Line: text[start:end], Size: size - length + int64(end), Tail: text[end:]}
		if end > 0 {
			e.Last, err = archive.ParseEntry(text[start : end-1])
		}
		switch {
		case errors.Is(err, archive.ErrNewer):
			return ManifestEnd{}, fmt.Errorf("the archive %s %w", r.Dir, err)
		case bytes.HasSuffix(e.Line, []byte("\r\n")):
			return ManifestEnd{}, fmt.Errorf("%s is damaged: %s", r.Path(archive.ManifestName), archive.ChangedLineEnds)
		case end > 0 && err != nil || !archive.IsTornEntry(e.Tail, e.Last):
			return ManifestEnd{}, fmt.Errorf("the end of %s is damaged; see `auditshipper verify`, then restore the archive from a backup or start one in a new folder", r.Path(archive.ManifestName))
		}
		return e, nil
	}
}

func (r *Reader) lastEntry() (*archive.Entry, error) {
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
	last, err := New(disk.ReadOnly(dir)).lastEntry()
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
