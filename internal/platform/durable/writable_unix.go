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
	existing := path
	for existing != filepath.Dir(existing) {
		if _, err := os.Lstat(existing); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		existing = filepath.Dir(existing)
	}
	err := unix.Access(existing, unix.R_OK|unix.W_OK)
	var disk unix.Statfs_t
	switch {
	case errors.Is(err, unix.EROFS):
		return fmt.Errorf("cannot write to %s: %w; under systemd, add the folder to ReadWritePaths= with `systemctl edit auditshipper`", existing, err)
	case err != nil:
		return fmt.Errorf("cannot write to %s: %w; let the user with id %d read and write it, or choose another path", existing, err, os.Geteuid())
	case unix.Statfs(existing, &disk) == nil && disk.Blocks > 0 && disk.Bavail == 0:
		return fmt.Errorf("the disk of %s is full; make room on it", existing)
	}
	return nil
}
