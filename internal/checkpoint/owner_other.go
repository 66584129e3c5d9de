//go:build !unix

package checkpoint

import "os"

// keepOwner does nothing here, where the program only reads archives.
func keepOwner(_, _ *os.File) error { return nil }
