// Package scan judges the bytes of an archive or an export. Every command that
// reads one, and sealing too, goes through it. It sees the disk only through FS,
// which cannot write.
//
// Folder.Scan checks the manifest, the hashes and the seals, and Result.ReadDay
// then checks a day's events. Within Scan, a Chain checks the manifest's lines, a
// FileIndex follows the Chain and knows what each file should hold, and a Checker
// compares a part of a file with its hash.
package scan

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"path/filepath"

	"auditshipper/internal/archive"
)

// FS is all that this package asks of a file system. None of it can write.
// A path that leads through something other than a folder gives fs.ErrNotExist.
type FS interface {
	// Open returns a regular file and its size. For a link, a pipe or a folder it
	// fails at once with ErrNotRegular.
	Open(path string) (File, int64, error)
	Stat(path string) (fs.FileInfo, error)
	ReadDir(path string) ([]fs.DirEntry, error)
}

// File is an open file.
type File interface {
	io.ReaderAt
	io.Closer
}

// Folder is the folder of an archive or an export. Its methods take names
// within that folder, with forward slashes.
type Folder struct {
	FS  FS
	Dir string
}

// Path returns the path of a name within the folder.
func (f Folder) Path(name string) string { return filepath.Join(f.Dir, filepath.FromSlash(name)) }

// Explain turns a fault into an error, which is ErrDamaged.
func (f Folder) Explain(fault archive.Fault) error {
	return fmt.Errorf("%s is %w (%s: %s); see `auditshipper verify`", f.Path(fault.File), archive.ErrDamaged, fault.Kind, fault.Detail)
}

// Unreadable explains an error that says nothing about the archive itself.
func Unreadable(err error) error {
	return fmt.Errorf("cannot read the archive: %w; run this as a user who can read all of it", err)
}

// ErrNotRegular is the error for a link, a pipe or a folder in the place of a file.
var ErrNotRegular = errors.New("not a regular file")

// IsAbsent reports whether the error says that no regular file has the name.
func IsAbsent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, ErrNotRegular)
}

// Open returns a regular file and its size.
func (f Folder) Open(name string) (File, int64, error) { return f.FS.Open(f.Path(name)) }

// ReadSmall reads a whole file. It fails with ErrDamaged if that has more bytes than limit.
func (f Folder) ReadSmall(name string, limit int64) ([]byte, error) {
	file, size, err := f.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if size > limit {
		return nil, fmt.Errorf("%w: it has %d bytes, and the limit is %d", archive.ErrDamaged, size, limit)
	}
	return io.ReadAll(io.NewSectionReader(file, 0, size))
}

// irregular is the size of what is not a regular file.
const irregular = -1

// SizeOf returns false for a file that is absent, and a negative size for a link, a pipe or a folder.
func (f Folder) SizeOf(name string) (size int64, exists bool, err error) {
	file, size, err := f.Open(name)
	switch {
	case errors.Is(err, ErrNotRegular):
		return irregular, true, nil
	case IsAbsent(err):
		return 0, false, nil
	case err != nil:
		return 0, false, Unreadable(err)
	}
	return size, true, file.Close()
}

// walk visits each file below a folder, and passes the system files to ignore. It follows no link.
func (f Folder) walk(ctx context.Context, dir string, ignore func(name string), visit func(name string, size int64)) error {
	found, err := f.FS.ReadDir(f.Path(dir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) && dir != archive.LostAndFound {
		return Unreadable(err)
	}
	for _, item := range found {
		name := path.Join(dir, item.Name())
		switch {
		case archive.IsSystemFile(item.Name()):
			ignore(name)
		case item.IsDir():
			if err := f.walk(ctx, name, ignore, visit); err != nil {
				return err
			}
		case !item.Type().IsRegular():
			visit(name, irregular)
		default:
			if info, err := item.Info(); err == nil {
				visit(name, info.Size())
			} else if !errors.Is(err, fs.ErrNotExist) {
				return Unreadable(err)
			}
		}
	}
	return context.Cause(ctx)
}
