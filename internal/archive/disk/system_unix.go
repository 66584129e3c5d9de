//go:build unix

package disk

import "syscall"

// plainOpen keeps an open from hanging on a pipe and from following a link.
const plainOpen = syscall.O_NONBLOCK | syscall.O_NOFOLLOW
