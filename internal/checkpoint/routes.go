package checkpoint

import (
	"slices"
	"sync"
)

// routes knows which blocks of the spool are whose, so that what one sink costs
// does not grow with the number of the others.
type routes struct {
	mu sync.Mutex
	// since is the first block that this process wrote. Any earlier one may be anyone's.
	since  uint64
	bySink map[string]*route
}

type route struct {
	// blocks is in order, and may name more than the sink has: a commit can fail.
	blocks []uint64
	// changed is nil while no one waits.
	changed chan struct{}
}

// of needs mu.
func (r *routes) of(key string) *route {
	if r.bySink[key] == nil {
		r.bySink[key] = &route{}
	}
	return r.bySink[key]
}

// add notes a block before it is committed, and forgets those before passed.
func (r *routes) add(key string, number, passed uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	to := r.of(key)
	end, _ := slices.BinarySearch(to.blocks, number)
	first, _ := slices.BinarySearch(to.blocks[:end], passed)
	to.blocks = append(to.blocks[first:end], number)
}

// next returns the first number from a given one on that may be a block of the sink.
func (r *routes) next(key string, from uint64) (number uint64, found bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if from < r.since {
		return from, true
	}
	blocks := r.of(key).blocks
	if i, _ := slices.BinarySearch(blocks, from); i < len(blocks) {
		return blocks[i], true
	}
	return 0, false
}

// announce wakes those who wait for a cursor that the transaction has changed.
func (r *routes) announce(t *txn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for key, cached := range t.cursors {
		if to := r.of(key); to.changed != nil && cached.current != cached.stored {
			close(to.changed)
			to.changed = nil
		}
	}
}

// CursorChanged is Changed for the commits that change one sink's cursor.
func (s *Store) CursorChanged(sink string) <-chan struct{} {
	s.routes.mu.Lock()
	defer s.routes.mu.Unlock()
	to := s.routes.of(sinkKey(sink))
	if to.changed == nil {
		to.changed = make(chan struct{})
	}
	return to.changed
}
