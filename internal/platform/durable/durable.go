// Package durable makes files and folders that survive a power cut.
package durable

import (
	"errors"
	"io/fs"
	"path/filepath"
	"syscall"
)

// SyncDir makes the names in a folder durable.
func SyncDir(path string) error { return OS{}.SyncDir(path) }

// MkdirAll is os.MkdirAll that syncs each folder it adds to.
func MkdirAll(path string, mode fs.FileMode) error { return MkdirAllIn(OS{}, path, mode) }

// MkdirAllIn is MkdirAll in the given file system.
func MkdirAllIn(disk FS, path string, mode fs.FileMode) error {
	if isDir(disk, path) {
		return nil
	}
	path = filepath.Clean(path)
	parent := filepath.Dir(path)
	if parent != path {
		if err := MkdirAllIn(disk, parent, mode); err != nil {
			return err
		}
	}
	if err := disk.Mkdir(path, mode); err != nil && !isDir(disk, path) {
		if errors.Is(err, fs.ErrExist) {
			return &fs.PathError{Op: "mkdir", Path: path, Err: syscall.ENOTDIR}
		}
		return err
	}
	return disk.SyncDir(parent)
}

func isDir(disk FS, path string) bool {
	info, err := disk.Stat(path)
	return err == nil && info.IsDir()
}

// SyncNames makes every name on the way to each of the absolute paths durable,
// syncing a folder once. That a name exists does not show that it is durable:
// its maker may have been killed before it could sync.
func SyncNames(disk FS, paths ...string) error {
	synced := map[string]bool{}
	for _, path := range paths {
		for dir := filepath.Dir(path); !synced[dir]; dir = filepath.Dir(dir) {
			synced[dir] = true
			err := disk.SyncDir(dir)
			// A folder further up that is closed to us holds no name of our making.
			closed := dir != filepath.Dir(path) && (errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS))
			if err != nil && !closed {
				return err
			}
		}
	}
	return nil
}
