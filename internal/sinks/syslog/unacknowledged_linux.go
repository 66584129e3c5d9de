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
