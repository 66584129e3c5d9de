//go:build !unix

package host

import "go.uber.org/zap"

// BecomeOwnerOf has nothing to do where there is no root.
func BecomeOwnerOf(string, *zap.Logger) error { return nil }
