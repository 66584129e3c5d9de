package archive

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"syscall"

	"auditshipper/internal/platform/durable"
)

// MaxLineBytes is far above the entry for the largest batch.
const MaxLineBytes = 64 << 20

// The ways in which a folder is refused. Each leaves it untouched.
var (
	ErrNoArchive = errors.New("not an archive")
	ErrNewer     = errors.New("from a newer auditshipper")
)

var ErrNotRegular = errors.New("not a regular file")

// openRegular does not hang on a pipe that stands in a file's place, nor follow a link.
func (f Folder) openRegular(name string, flag int) (durable.File, int64, error) {
	file, err := f.disk.OpenFile(f.Path(name), flag|plainOpen, fileMode)
	// The answers for a link, a socket and a folder.
	if errors.Is(err, syscall.ELOOP) || errors.Is(err, syscall.ENXIO) || errors.Is(err, syscall.EISDIR) {
		err = &fs.PathError{Op: "open", Path: f.Path(name), Err: ErrNotRegular}
	}
	if err != nil {
		return nil, 0, err
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = &fs.PathError{Op: "open", Path: f.Path(name), Err: ErrNotRegular}
	}
	if err != nil {
		return nil, 0, errors.Join(err, file.Close())
	}
	return file, info.Size(), nil
}

func IsAbsent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, ErrNotRegular)
}

// openManifest refuses a folder with no manifest, or with a newer one.
func (f Folder) openManifest(flag int) (durable.File, int64, error) {
	file, size, err := f.openRegular(ManifestName, flag)
	switch {
	case IsAbsent(err):
		return nil, 0, fmt.Errorf("%s is %w: it has no %s. Name the folder that is the archive sink's path, or restore the manifest if it was removed",
			f.Dir, ErrNoArchive, ManifestName)
	case err != nil && flag == os.O_RDONLY:
		return nil, 0, Unreadable(err)
	case err != nil:
		return nil, 0, err
	}
	if format := ReadHeader(file).Format; format > FormatVersion {
		_ = file.Close()
		return nil, 0, fmt.Errorf("the archive %s %w", f.Dir, NewerFormatError(format))
	}
	return file, size, nil
}

// Header is what the first line says. A later format may differ in all but Format.
type Header struct {
	Format int
	ID     string
	Key    []byte
}

// ReadHeader leaves it to the chain to name what is wrong with the line.
func ReadHeader(manifest io.ReaderAt) (first Header) {
	_ = json.NewDecoder(io.NewSectionReader(manifest, 0, MaxLineBytes)).Decode(&first)
	return first
}

// ManifestEnd is the end of a manifest.
type ManifestEnd struct {
	// Last is nil where there is no whole line.
	Last *Entry
	// Line is last's text, and size the manifest's up to the end of it.
	Line []byte
	Size int64
	Tail []byte
}

const ChangedLineEnds = "its line ends were changed to CR LF, as by a copy in text mode or by Git; copy it again in binary mode"

// ReadManifestEnd takes no longer for a long manifest than for a short one.
func (f Folder) ReadManifestEnd(file io.ReaderAt, size int64) (ManifestEnd, error) {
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
			return ManifestEnd{}, fmt.Errorf("the archive %s %w", f.Dir, err)
		case bytes.HasSuffix(e.Line, []byte("\r\n")):
			return ManifestEnd{}, fmt.Errorf("%s is damaged: %s", f.Path(ManifestName), ChangedLineEnds)
		case end > 0 && err != nil || !IsTornEntry(e.Tail, e.Last):
			return ManifestEnd{}, fmt.Errorf("the end of %s is damaged; see `auditshipper verify`, then restore the archive from a backup or start one in a new folder", f.Path(ManifestName))
		}
		return e, nil
	}
}

func (f Folder) lastEntry() (*Entry, error) {
	file, size, err := f.openManifest(os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	end, err := f.ReadManifestEnd(file, size)
	return end.Last, err
}

// Head returns the hash of the manifest's last entry, or "" before the first.
func Head(dir string) (string, error) {
	last, err := Folder{durable.OS{}, dir}.lastEntry()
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
	manifest, _, err := Folder{durable.OS{}, dir}.openManifest(os.O_RDONLY)
	if err != nil {
		return ""
	}
	defer manifest.Close()
	return ReadHeader(manifest).ID
}

// scanLines visits the whole lines from an offset on, without their ends, and
// returns what follows the last. A line past the limit is visited in pieces.
func scanLines(file io.ReaderAt, offset *int64, visit func(line []byte) error) (tail []byte, err error) {
	reader := bufio.NewReaderSize(io.NewSectionReader(file, *offset, math.MaxInt64-*offset), 64<<10)
	for {
		piece, err := reader.ReadSlice('\n')
		tail = append(tail, piece...)
		switch {
		case errors.Is(err, io.EOF):
			return tail, nil
		case errors.Is(err, bufio.ErrBufferFull) && len(tail) < MaxLineBytes:
			continue
		case err != nil && !errors.Is(err, bufio.ErrBufferFull):
			return nil, Unreadable(err)
		}
		*offset += int64(len(tail))
		if err := visit(bytes.TrimSuffix(tail, []byte("\n"))); err != nil {
			return nil, err
		}
		tail = tail[:0]
	}
}
