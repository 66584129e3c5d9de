//go:build !unix

package filelock

import "errors"

// Available says why no state and no archive is written here.
func Available() error {
	return errors.New("this command needs Linux, since it uses a state or adds to an archive; verify, search, export and restore work here")
}

// Try always fails.
func Try(uintptr) error { return Available() }

// Unlock has nothing to release.
func Unlock(uintptr) error { return nil }
