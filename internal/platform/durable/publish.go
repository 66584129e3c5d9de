package durable

import (
	"errors"
	"os"
	"path/filepath"
)

// Publish gives a finished draft its final name. The draft is a file or a folder,
// which the caller has written and need not have synced. After a power cut, the
// final name holds either all of the draft or what it held before.
//
// A file replaces an existing file. A folder needs a name that is free.
//
// The last step, which syncs the new name, can fail after the rename. So
// renamed says where the draft is, also when there is an error.
func Publish(disk FS, draft, final string) (renamed bool, err error) {
	if err := SyncTree(disk, draft); err != nil {
		return false, err
	}
	if err := disk.Rename(draft, final); err != nil {
		return false, err
	}
	return true, SyncNames(disk, final)
}

// SyncTree makes a file durable, or a folder with everything in it. It does not
// sync the name of path itself.
func SyncTree(disk FS, path string) error {
	if !isDir(disk, path) {
		return syncFile(disk, path)
	}
	entries, err := disk.ReadDir(path)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if err := SyncTree(disk, filepath.Join(path, entry.Name())); err != nil {
			return err
		}
	}
	return disk.SyncDir(path)
}

func syncFile(disk FS, path string) error {
	file, err := disk.OpenFile(path, os.O_WRONLY, 0) // Windows syncs only a file that is open for writing.
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
