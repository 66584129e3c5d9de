//go:build !unix

package durable

import (
	"errors"
	"fmt"
	"io/fs"
)

// Inode is 0 here, where the program only reads archives.
func Inode(fs.FileInfo) uint64 { return 0 }

// CheckWritable fails here, where the program only reads archives.
func CheckWritable(path string) error {
	return fmt.Errorf("cannot write to %s: %w on this system; collect on Linux", path, errors.ErrUnsupported)
}

// IsFull is false here, where the program only reads archives.
func IsFull(string) bool { return false }
