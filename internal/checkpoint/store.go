// Package checkpoint keeps all that must survive a restart in one bbolt file:
// each tenant's coverage, the count of every fingerprint, the spool, each sink's
// cursor, and dead letters. docs/internals/state.md gives the format.
//
// A record's count and its place in the spool are written in one transaction,
// so an event is either unknown or on its way to every sink. Every value has a
// checksum, nothing returned points into the file, and no transaction is held
// while a caller runs.
package checkpoint

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"
	"go.uber.org/zap"
)

// Store is an open state. It is safe for concurrent use until Close.
type Store struct {
	path string
	log  *zap.Logger
	// format is that of the file at path.
	format int
	// lock is the folder, since compaction replaces the file.
	lock *os.File

	// swap is held for writing while db is being replaced.
	swap sync.RWMutex
	db   *database

	queue chan *Pending
	// express holds the writes that a sink stands still for.
	express chan *Pending
	// tasks holds work that replaces the file, and so must run between commits.
	tasks   chan func()
	stopped chan struct{}

	routes routes

	changed               atomic.Pointer[chan struct{}]
	settlement            atomic.Pointer[chan struct{}]
	spoolBytes, deadBytes atomic.Int64
	// queuedBytes is the most that the queued writes can add to the spool.
	queuedBytes atomic.Int64
	tallies     atomic.Uint64
}

// Pending is a write that has been queued.
type Pending struct {
	apply func(*txn) error
	done  chan struct{}
	err   error
	// express ends the group that it joins.
	express bool
	// maxBytes is its share of queuedBytes.
	maxBytes int64
}

// Finished reports whether Wait would return at once.
func (p *Pending) Finished() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Wait returns nil once the write is on disk.
func (p *Pending) Wait() error {
	<-p.done
	return p.err
}

// Close finishes the queued writes, puts back a file that was removed, and releases the state.
func (s *Store) Close() error {
	close(s.queue)
	<-s.stopped
	return errors.Join(s.putBack(), s.db.Close(), s.lock.Close())
}

// Changed returns a channel that the next commit closes. Take it before
// looking at the state, or a change may be missed.
func (s *Store) Changed() <-chan struct{} { return *s.changed.Load() }

func (s *Store) announceChange() { announce(&s.changed) }

func announce(signal *atomic.Pointer[chan struct{}]) {
	next := make(chan struct{})
	if previous := signal.Swap(&next); previous != nil {
		close(*previous)
	}
}

// submit queues a write that adds at most maxBytes to the spool.
func (s *Store) submit(maxBytes int64, apply func(*txn) error) *Pending {
	pending := &Pending{apply: apply, done: make(chan struct{}), maxBytes: maxBytes}
	s.queuedBytes.Add(maxBytes)
	s.queue <- pending
	return pending
}

func (s *Store) update(apply func(*txn) error) error { return s.submit(0, apply).Wait() }

// updateFirst is update ahead of the queue. Otherwise a sink would fall behind
// a busy collector, and the spool would grow for nothing.
func (s *Store) updateFirst(apply func(*txn) error) error {
	pending := &Pending{apply: apply, done: make(chan struct{}), express: true}
	s.express <- pending
	return pending.Wait()
}

// inWriter has the writer run the task between two commits.
func (s *Store) inWriter(task func() error) error {
	result := make(chan error)
	s.tasks <- func() { result <- task() }
	return <-result
}

// maxGroup bounds how many writes share a commit, and how many may wait for one.
const maxGroup = 64

// write is the only writer. Whatever queues up during one commit shares the
// next, which is what makes syncing affordable.
func (s *Store) write() {
	defer close(s.stopped)
	tidy := time.NewTicker(10 * time.Second)
	defer tidy.Stop()
	for {
		select {
		case <-tidy.C:
			s.shrinkIfWasteful()
		case task := <-s.tasks:
			task()
		case first := <-s.express:
			s.commitGroup(first)
		case first, open := <-s.queue:
			if !open {
				s.shrinkIfWasteful()
				return
			}
			s.commitGroup(first)
		}
	}
}

func (s *Store) commitGroup(first *Pending) {
	group := []*Pending{first}
	err := s.transact(true, func(t *txn) error {
		for i := 0; i < len(group); i++ {
			if err := group[i].apply(t); err != nil {
				return err
			}
			switch {
			case len(group) == maxGroup:
			case len(s.express) > 0:
				group = append(group, <-s.express)
			case len(s.queue) > 0 && !group[i].express:
				group = append(group, <-s.queue)
			}
		}
		return s.commit(t)
	})
	for _, pending := range group {
		s.queuedBytes.Add(-pending.maxBytes)
		pending.apply, pending.err = nil, err
		close(pending.done)
	}
}

func (s *Store) commit(t *txn) error {
	if err := t.flushCursors(); err != nil || !t.dirty {
		return err
	}
	spool, err := t.spoolTotals()
	if err != nil {
		return err
	}
	if err := s.refuseIfReplaced(); err != nil {
		return err
	}
	defer s.announceChange()
	defer s.routes.announce(t)
	if err := s.db.commit(t.tx); err != nil {
		return fmt.Errorf("cannot write the state %s: %w; nothing is lost, and work goes on once its disk has room and takes writes", s.path, err)
	}
	s.publishTotals(spool)
	return nil
}

func (s *Store) view(read func(*txn) error) error {
	s.swap.RLock()
	defer s.swap.RUnlock()
	return s.transact(false, read)
}

// transact is for the writer or a holder of swap.
func (s *Store) transact(writable bool, work func(*txn) error) error {
	if s.db.wasOverwritten() {
		return s.replacedError()
	}
	err := s.guard(func() error {
		return s.db.transact(writable, func(tx *bolt.Tx) error { return work(s.newTxn(tx)) })
	})
	// What work read, or took for damage, may have been the other file.
	if s.db.wasOverwritten() {
		return s.replacedError()
	}
	return err
}

// Ping returns once the writer has served all that was queued before.
func (s *Store) Ping() {
	_ = s.update(func(*txn) error { return nil }) // A full disk is not a hang.
}
