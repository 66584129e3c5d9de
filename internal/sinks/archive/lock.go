package archive

import "context"

// lock is a mutex whose wait ends with a context. Its holder may be waiting for
// the API or the bucket, and that must not hold up a reload or a stop.
type lock chan struct{}

func newLock() lock { return make(lock, 1) }

func (l lock) acquire(ctx context.Context) error {
	select {
	case l <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (l lock) release() { <-l }

// during runs work with the lock held.
func (l lock) during(ctx context.Context, work func() error) error {
	if err := l.acquire(ctx); err != nil {
		return err
	}
	defer l.release()
	return work()
}
