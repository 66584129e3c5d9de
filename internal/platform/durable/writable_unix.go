//go:build unix

package durable

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// CheckWritable says why this process could not write to a file or folder, or
// make it where it is missing. It changes nothing.
func CheckWritable(path string) error {
	existing := nearestExisting(path)
	err := unix.Access(existing, unix.R_OK|unix.W_OK)
	switch {
	case errors.Is(err, unix.EROFS):
		return fmt.Errorf("cannot write to %s: %w; under systemd, add the folder to ReadWritePaths= with `systemctl edit auditshipper`", existing, err)
	case err != nil:
		return fmt.Errorf("cannot write to %s: %w; let the user with id %d read and write it, or choose another path", existing, err, os.Geteuid())
	case IsFull(existing):
		return fmt.Errorf("the disk of %s is full; make room on it", existing)
	}
	return nil
}

// minRoom is less than one poll writes. A write that fails may leave that much behind.
const minRoom = 64 << 10

// IsFull reports whether the disk that holds a path, or would hold it, has no room for data or for a new file.
func IsFull(path string) bool {
	var disk unix.Statfs_t
	if unix.Statfs(nearestExisting(path), &disk) != nil {
		return false
	}
	noBytes := disk.Blocks > 0 && float64(disk.Bavail)*float64(disk.Bsize) < minRoom
	return noBytes || disk.Files > 0 && disk.Ffree == 0
}

func nearestExisting(path string) string {
	for path != filepath.Dir(path) {
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		path = filepath.Dir(path)
	}
	return path
}
