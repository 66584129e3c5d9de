package durable

import (
	"errors"
	"io/fs"
	"os"
)

// RenameIfFree is os.Rename that fails with fs.ErrExist where the new name is taken.
func RenameIfFree(from, to string) error {
	err := renameIfFree(from, to)
	if !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	if _, err := os.Lstat(to); err == nil {
		return &os.LinkError{Op: "rename", Old: from, New: to, Err: fs.ErrExist}
	}
	return os.Rename(from, to)
}

// RenameOver is os.Rename that replaces a file only if check passes it. check gets
// the name that the file has at that moment, and its error is returned.
func RenameOver(from, to string, check func(path string) error) error {
	if err := check(to); err != nil {
		return err
	}
	err := exchange(from, to)
	if errors.Is(err, errors.ErrUnsupported) {
		return os.Rename(from, to)
	}
	if err != nil {
		return err
	}
	// Another file may have taken the name since the first check.
	if err := check(from); err != nil {
		return errors.Join(err, exchange(from, to))
	}
	_ = os.Remove(from) // The rename has taken place either way.
	return nil
}
