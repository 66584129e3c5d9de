//go:build !linux

package file

import "os"

// unreadIn cannot look into a pipe here.
func unreadIn(*os.File) (count int, abandoned bool, err error) { return 0, false, nil }
