//go:build !unix

package main

import "go.uber.org/zap"

// becomeOwnerOf has nothing to do where there is no root.
func becomeOwnerOf(string, *zap.Logger) error { return nil }
