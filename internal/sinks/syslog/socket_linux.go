package syslog

import (
	"errors"
	"net"

	"golang.org/x/sys/unix"
)

// unacknowledged counts the bytes written that the other host has not confirmed.
func unacknowledged(socket *net.TCPConn) (count int, err error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return 0, err
	}
	var asking error
	err = raw.Control(func(fd uintptr) { count, asking = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) })
	return count, errors.Join(err, asking)
}

// confirmAtOnce turns off delayed ACKs, which Linux soon turns on again.
func confirmAtOnce(socket *net.TCPConn) {
	if raw, err := socket.SyscallConn(); err == nil {
		// A failure costs only speed.
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_QUICKACK, 1) })
	}
}
