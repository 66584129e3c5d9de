package control

import (
	"net"
	"os"

	"golang.org/x/sys/unix"
)

func isOwnerOrRoot(connection *net.UnixConn) (allowed bool) {
	raw, err := connection.SyscallConn()
	if err != nil {
		return false
	}
	err = raw.Control(func(fd uintptr) {
		peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
		allowed = err == nil && (peer.Uid == 0 || int(peer.Uid) == os.Geteuid())
	})
	return allowed && err == nil
}
