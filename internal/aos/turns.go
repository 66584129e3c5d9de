package aos

import (
	"context"
	"errors"
	"sync"

	"golang.org/x/sync/semaphore"
)

// turns gives one tenant's requests their share of the pool.
//
// A request that is never answered holds its slot for the whole time-out. So
// that silent tenants cannot take every slot, doubtful requests share a quarter
// of them: all of a tenant whose last one timed out, and all but one of a
// tenant that has yet to answer.
type turns struct {
	pool *Pool
	own  *semaphore.Weighted

	mu      sync.Mutex
	running int
	silent  bool
	// unanswered ends when the API answers.
	unanswered context.Context
	answer     context.CancelFunc
}

func newTurns(pool *Pool, concurrency int) *turns {
	t := &turns{pool: pool, own: semaphore.NewWeighted(int64(concurrency))}
	t.unanswered, t.answer = context.WithCancel(context.Background())
	return t
}

// take waits for a turn, which release ends.
func (t *turns) take(ctx context.Context) (release func(), err error) {
	if err := t.own.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	t.mu.Lock()
	t.running++
	unanswered := t.unanswered
	doubtful := unanswered.Err() == nil && (t.silent || t.running > 1)
	t.mu.Unlock()

	if doubtful {
		wait, cancel := context.WithCancel(ctx)
		stop := context.AfterFunc(unanswered, cancel)
		doubtful = t.pool.doubtful.Acquire(wait, 1) == nil
		stop()
		cancel()
	}
	err = t.pool.slots.Acquire(ctx, 1)
	release = func() {
		if err == nil {
			t.pool.slots.Release(1)
		}
		if doubtful {
			t.pool.doubtful.Release(1)
		}
		t.mu.Lock()
		t.running--
		t.mu.Unlock()
		t.own.Release(1)
	}
	if err != nil {
		release()
	}
	return release, err
}

// observe takes note of how a request ended.
func (t *turns) observe(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.silent = errors.Is(err, context.DeadlineExceeded)
	if !t.silent {
		t.answer()
	} else if t.unanswered.Err() != nil {
		t.unanswered, t.answer = context.WithCancel(context.Background())
	}
}
