// Package disk connects the archive's packages to a real file system. It opens
// only regular files, so a link or a pipe in a file's place does no harm.
package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"auditshipper/internal/archive/scan"
	"auditshipper/internal/platform/durable"
)

// Modes of what is made in an archive or an export.
const (
	FileMode   = 0o640
	FolderMode = 0o750
)

// ReadOnly returns a folder of the real file system.
func ReadOnly(dir string) scan.Folder { return scan.Folder{FS: readOnly{durable.OS{}}, Dir: dir} }

// readOnly hides all of a file system that could write.
type readOnly struct{ fs durable.FS }

func (r readOnly) Open(path string) (scan.File, int64, error) {
	file, size, err := openRegular(r.fs, path, os.O_RDONLY)
	return file, size, markAbsent(err)
}

func (r readOnly) Stat(path string) (fs.FileInfo, error) {
	info, err := r.fs.Stat(path)
	return info, markAbsent(err)
}

func (r readOnly) ReadDir(path string) ([]fs.DirEntry, error) {
	entries, err := r.fs.ReadDir(path)
	return entries, markAbsent(err)
}

// notFolderError says that a file stands where a path needs a folder.
type notFolderError struct{ error }

func (e notFolderError) Unwrap() []error { return []error{e.error, fs.ErrNotExist} }

func markAbsent(err error) error {
	if errors.Is(err, syscall.ENOTDIR) {
		return notFolderError{err}
	}
	return err
}

// IsAbsent reports whether an error of a Folder says that no regular file has the name.
func IsAbsent(err error) bool { return scan.IsAbsent(markAbsent(err)) }

// openRegular does not hang on a pipe that stands in a file's place, and follows no link.
func openRegular(disk durable.FS, path string, flag int) (durable.File, int64, error) {
	notRegular := &fs.PathError{Op: "open", Path: path, Err: scan.ErrNotRegular}
	file, err := disk.OpenFile(path, flag|plainOpen, FileMode)
	// These are the answers for a link, a socket and a folder.
	if errors.Is(err, syscall.ELOOP) || errors.Is(err, syscall.ENXIO) || errors.Is(err, syscall.EISDIR) {
		err = notRegular
	}
	if err != nil {
		return nil, 0, err
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = notRegular
	}
	if err != nil {
		return nil, 0, errors.Join(err, file.Close())
	}
	return file, info.Size(), nil
}

// SyncFile makes durable what another has written to a file. It needs no right to write.
func SyncFile(path string) error {
	file, _, err := openRegular(durable.OS{}, path, os.O_RDONLY)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// Folder is a scan.Folder that can also be changed.
type Folder struct {
	scan.Folder
	Disk durable.FS
}

// Writable touches nothing yet.
func Writable(disk durable.FS, dir string) Folder {
	return Folder{Folder: scan.Folder{FS: readOnly{disk}, Dir: dir}, Disk: disk}
}

// OpenFile returns a regular file and its size. The flag is that of os.OpenFile.
func (f Folder) OpenFile(name string, flag int) (durable.File, int64, error) {
	return openRegular(f.Disk, f.Path(name), flag)
}

// Create writes a new file, with the folders that it needs, and syncs nothing.
func (f Folder) Create(name string, content io.Reader) error {
	if err := f.create(name, content); err != nil {
		return durable.ExplainWrite(f.Dir, err)
	}
	return nil
}

func (f Folder) create(name string, content io.Reader) error {
	if err := os.MkdirAll(filepath.Dir(f.Path(name)), FolderMode); err != nil {
		return err
	}
	file, _, err := f.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, content)
	return errors.Join(err, file.Close())
}
