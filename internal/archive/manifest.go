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

// mostLineBytes is far above the entry for the largest batch.
const mostLineBytes = 64 << 20

// The ways in which a folder is refused. Each leaves it untouched.
var (
	ErrNoArchive = errors.New("not an archive")
	ErrNewer     = errors.New("from a newer auditshipper")
)

var errNotAFile = errors.New("not a regular file")

// openRegular does not hang on a pipe that stands in a file's place, nor follow a link.
func (f folder) openRegular(name string, flag int) (durable.File, int64, error) {
	file, err := f.disk.OpenFile(f.path(name), flag|plainOpen, fileMode)
	// The answers for a link, a socket and a folder.
	if errors.Is(err, syscall.ELOOP) || errors.Is(err, syscall.ENXIO) || errors.Is(err, syscall.EISDIR) {
		err = &fs.PathError{Op: "open", Path: f.path(name), Err: errNotAFile}
	}
	if err != nil {
		return nil, 0, err
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = &fs.PathError{Op: "open", Path: f.path(name), Err: errNotAFile}
	}
	if err != nil {
		return nil, 0, errors.Join(err, file.Close())
	}
	return file, info.Size(), nil
}

func isAbsent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, errNotAFile)
}

// openManifest refuses a folder with no manifest, or with a newer one.
func (f folder) openManifest(flag int) (durable.File, int64, error) {
	file, size, err := f.openRegular(ManifestName, flag)
	switch {
	case isAbsent(err):
		return nil, 0, fmt.Errorf("%s is %w: it has no %s. Name the folder that is the archive sink's path, or restore the manifest if it was removed",
			f.dir, ErrNoArchive, ManifestName)
	case err != nil && flag == os.O_RDONLY:
		return nil, 0, unreadable(err)
	case err != nil:
		return nil, 0, err
	}
	if format := beginningOf(file).Format; format > FormatVersion {
		_ = file.Close()
		return nil, 0, fmt.Errorf("the archive %s %w", f.dir, newerFormat(format))
	}
	return file, size, nil
}

// beginning is what the first line says. A later format may differ in all but Format.
type beginning struct {
	Format int
	ID     string
	Key    []byte
}

// beginningOf leaves it to the chain to name what is wrong with the line.
func beginningOf(manifest io.ReaderAt) (first beginning) {
	_ = json.NewDecoder(io.NewSectionReader(manifest, 0, mostLineBytes)).Decode(&first)
	return first
}

// ending is the end of a manifest.
type ending struct {
	// last is nil where there is no whole line.
	last *entry
	// line is last's text, and size the manifest's up to the end of it.
	line []byte
	size int64
	tail []byte
}

const otherLineEnds = "its line ends were changed to CR LF, as by a copy in text mode or by Git; copy it again in binary mode"

// readEnding takes no longer for a long manifest than for a short one.
func (f folder) readEnding(file io.ReaderAt, size int64) (ending, error) {
	for length := min(size, 4096); ; length = min(size, 4*length) {
		text := make([]byte, length)
		n, err := file.ReadAt(text, size-length)
		if err != nil && !errors.Is(err, io.EOF) {
			return ending{}, err
		}
		text = text[:n]
		end := bytes.LastIndexByte(text, '\n') + 1
		start := bytes.LastIndexByte(text[:max(end-1, 0)], '\n') + 1
		if start == 0 && length < size && length < 2*mostLineBytes {
			continue
		}
		e := ending{line: text[start:end], size: size - length + int64(end), tail: text[end:]}
		if end > 0 {
			e.last, err = parseEntry(text[start : end-1])
		}
		switch {
		case errors.Is(err, ErrNewer):
			return ending{}, fmt.Errorf("the archive %s %w", f.dir, err)
		case bytes.HasSuffix(e.line, []byte("\r\n")):
			return ending{}, fmt.Errorf("%s is damaged: %s", f.path(ManifestName), otherLineEnds)
		case end > 0 && err != nil || !isTornEntry(e.tail, e.last):
			return ending{}, fmt.Errorf("the end of %s is damaged; see `auditshipper verify`, then restore the archive from a backup or start one in a new folder", f.path(ManifestName))
		}
		return e, nil
	}
}

func (f folder) lastEntry() (*entry, error) {
	file, size, err := f.openManifest(os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	end, err := f.readEnding(file, size)
	return end.last, err
}

// Head returns the hash of the manifest's last entry, or "" before the first.
func Head(dir string) (string, error) {
	last, err := folder{durable.OS{}, dir}.lastEntry()
	if errors.Is(err, ErrNoArchive) {
		return "", nil
	}
	if last == nil {
		return "", err
	}
	return last.hash, nil
}

// IDOf returns the id of the archive in a folder, or "" if it can read none.
func IDOf(dir string) string {
	manifest, _, err := folder{durable.OS{}, dir}.openManifest(os.O_RDONLY)
	if err != nil {
		return ""
	}
	defer manifest.Close()
	return beginningOf(manifest).ID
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
		case errors.Is(err, bufio.ErrBufferFull) && len(tail) < mostLineBytes:
			continue
		case err != nil && !errors.Is(err, bufio.ErrBufferFull):
			return nil, unreadable(err)
		}
		*offset += int64(len(tail))
		if err := visit(bytes.TrimSuffix(tail, []byte("\n"))); err != nil {
			return nil, err
		}
		tail = tail[:0]
	}
}
