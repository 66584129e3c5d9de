package mirror

import (
	"context"
	"sync"
	"time"
)

const (
	// maxUploads bounds the memory and the connections of a thousand tenants' mirrors.
	maxUploads = 8
	// maxSlotTime is how long a bucket that hangs can keep another upload waiting.
	maxSlotTime = 10 * time.Second
)

// slots is a semaphore whose slots come free by themselves after maxSlotTime.
type slots chan struct{}

// take also returns once ctx has ended.
func (s slots) take(ctx context.Context) (release func()) {
	select {
	case s <- struct{}{}:
	case <-ctx.Done():
		return func() {}
	}
	free := sync.OnceFunc(func() { <-s })
	timer := time.AfterFunc(maxSlotTime, free)
	return func() {
		timer.Stop()
		free()
	}
}
