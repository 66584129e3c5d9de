//go:build !linux

package control

import "net"

// isOwnerOrRoot leaves the guarding to the modes of the socket and its folder.
func isOwnerOrRoot(*net.UnixConn) bool { return true }
