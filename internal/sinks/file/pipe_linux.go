package file

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// unreadIn returns how many bytes lie in a pipe, and whether its last reader has gone.
func unreadIn(pipe *os.File) (count int, abandoned bool, err error) {
	raw, err := pipe.SyscallConn()
	if err != nil {
		return 0, false, err
	}
	var asking error
	err = raw.Control(func(fd uintptr) {
		// In this order, a reader that takes the rest and leaves has abandoned nothing.
		state := []unix.PollFd{{Fd: int32(fd)}}
		_, _ = unix.Poll(state, 0) // After a signal, the next look tells.
		abandoned = state[0].Revents&unix.POLLERR != 0
		count, asking = unix.IoctlGetInt(int(fd), unix.TIOCINQ)
	})
	return count, abandoned, errors.Join(err, asking)
}
