package durable

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"
)

var fixes = []struct {
	cause error
	fix   string
}{
	{syscall.ENOSPC, "the disk is full: free some space, and delivery goes on where it stopped"},
	{syscall.EDQUOT, "the disk quota is used up: free some space or raise it"},
	{fs.ErrPermission, "give this user permission to read and write the file and its folder"},
	{syscall.EROFS, "choose a writable folder; under systemd, list it in ReadWritePaths"},
	{syscall.ENOTDIR, "a file stands where the path needs a folder: move it or change the path"},
	{syscall.EIO, "check the disk and the kernel's log"},
}

// ExplainWrite adds the path and, where one is known, the fix.
func ExplainWrite(path string, err error) error {
	for _, known := range fixes {
		if errors.Is(err, known.cause) {
			return fmt.Errorf("cannot write to %s: %w; %s", path, err, known.fix)
		}
	}
	return fmt.Errorf("cannot write to %s: %w", path, err)
}

// IsNoRoom reports whether a write failed because the disk or a quota is full.
func IsNoRoom(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}
