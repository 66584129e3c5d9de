//go:build unix

package checkpoint

import (
	"errors"
	"os"
	"syscall"
)

// keepOwner lets the service open a file that root has written in the place of the service's own.
func keepOwner(next, previous *os.File) error {
	info, err := previous.Stat()
	if err != nil || os.Geteuid() != 0 {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	if owner.Uid == 0 && info.Mode().Perm() == 0o600 {
		return nil // Some file systems refuse any chown.
	}
	return errors.Join(next.Chmod(info.Mode().Perm()), next.Chown(int(owner.Uid), int(owner.Gid)))
}
