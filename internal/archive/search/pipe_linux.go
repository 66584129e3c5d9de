package search

import (
	"context"
	"errors"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// WhileRead returns a context that ends with the cause EPIPE when the reader of
// the pipe goes away. A search with rare matches would not learn that from a
// write until much later.
func WhileRead(ctx context.Context, pipe *os.File) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	// With no events asked for, poll reports only a closed or broken end.
	watched := []unix.PollFd{{Fd: int32(pipe.Fd())}}
	go func() {
		const timeoutMillis = 200
		for ctx.Err() == nil {
			if ready, err := unix.Poll(watched, timeoutMillis); err != nil && !errors.Is(err, unix.EINTR) {
				return
			} else if ready > 0 {
				cancel(syscall.EPIPE)
			}
		}
	}()
	return ctx, func() { cancel(nil) }
}
