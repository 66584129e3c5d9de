//go:build unix

package durable

import (
	"io/fs"
	"syscall"
)

// Inode returns the inode number from the result of a Stat.
func Inode(info fs.FileInfo) uint64 { return info.Sys().(*syscall.Stat_t).Ino }
