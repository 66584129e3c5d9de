package archive

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

// ManifestEnd is the end of a manifest.
type ManifestEnd struct {
	// Last is nil where there is no whole line.
	Last *Entry
	// Line is last's text, and size the manifest's up to the end of it.
	Line []byte
	Size int64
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
		if start == 0 && length < size && length < 2*MaxLineBytes {
			continue
		}
		e := ManifestEnd{Line: text[start:end], Size: size - length + int64(end), Tail: text[end:]}
		if end > 0 {
			e.Last, err = ParseEntry(text[start : end-1])
		}
		switch {
		case errors.Is(err, ErrNewer):
			return ManifestEnd{}, fmt.Errorf("the archive %s %w", r.Dir, err)
		case bytes.HasSuffix(e.Line, []byte("\r\n")):
			return ManifestEnd{}, fmt.Errorf("%s is damaged: %s", r.Path(ManifestName), ChangedLineEnds)
		case end > 0 && err != nil || !IsTornEntry(e.Tail, e.Last):
			return ManifestEnd{}, fmt.Errorf("the end of %s is damaged; see `auditshipper verify`, then restore the archive from a backup or start one in a new folder", r.Path(ManifestName))
		}
		return e, nil
	}
}

func (r *Reader) lastEntry() (*Entry, error) {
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
	last, err := NewReader(ReadOnlyFolder(dir)).lastEntry()
	if errors.Is(err, ErrNoArchive) {
		return "", nil
	}
	if last == nil {
		return "", err
	}
	return last.Hash, nil
}

// IDOf returns the id of the archive in a folder, or "" if it can read none.
func IDOf(dir string) string {
	manifest, _, err := ReadOnlyFolder(dir).OpenManifest()
	if err != nil {
		return ""
	}
	defer manifest.Close()
	return ReadHeader(manifest).ID
}
