//go:build unix

package archive

import (
	"errors"
	"os"
	"syscall"
)

// plainOpen keeps an open from hanging on a pipe and from following a link.
const plainOpen = syscall.O_NONBLOCK | syscall.O_NOFOLLOW

func tryLock(dir *os.File) (locked bool, err error) {
	err = syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return false, nil
	}
	return err == nil, err
}
