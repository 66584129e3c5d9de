package durable

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

func renameIfFree(from, to string) error { return renameWith(unix.RENAME_NOREPLACE, from, to) }

func exchange(from, to string) error { return renameWith(unix.RENAME_EXCHANGE, from, to) }

func renameWith(flag uint, from, to string) error {
	err := unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, flag)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.EINVAL), errors.Is(err, unix.EPERM):
		// As NFS answers, and a sandbox that does not know the call.
		return errors.ErrUnsupported
	}
	return &os.LinkError{Op: "rename", Old: from, New: to, Err: err}
}
