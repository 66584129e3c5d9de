//go:build unix

// Package filelock keeps a second process from writing what a first one is.
package filelock

import "syscall"

// Available fails on a system where no state and no archive can be written.
func Available() error { return nil }

// Try locks an open file or folder until Unlock or its closing. It fails with
// syscall.EWOULDBLOCK if another has the lock.
func Try(fd uintptr) error { return syscall.Flock(int(fd), syscall.LOCK_EX|syscall.LOCK_NB) }

// Unlock releases a lock that a mapping of the file would hold beyond its closing.
func Unlock(fd uintptr) error { return syscall.Flock(int(fd), syscall.LOCK_UN) }
