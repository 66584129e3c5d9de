package sinks

import (
	"sync"
	"sync/atomic"
	"time"

	"auditshipper/internal/condition"
)

// Stats is what others can see of a sink's loop. It outlives a reload, and its
// zero value is ready for concurrent use.
type Stats struct {
	Delivered, Filtered, Rejected, Shortened atomic.Int64

	// awaited is the end of the spool that someone waits for.
	awaited atomic.Uint64
	// Only a chat sink uses these two. nextMessage is in Unix nanoseconds.
	announcement atomic.Pointer[Announcement]
	nextMessage  atomic.Int64

	mu            sync.Mutex
	failure       Failure
	hurry, await  chan struct{}
	lastRejection time.Time
}

// Failure is a run of failed attempts. Err is nil while there is none.
type Failure struct {
	Err   error
	Since time.Time
}

// Failure returns why the sink fails at present.
func (s *Stats) Failure() Failure {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failure
}

// Await tells the loop not to linger over the spool's blocks before end.
func (s *Stats) Await(end uint64) {
	s.mu.Lock()
	s.awaited.Store(max(end, s.awaited.Load()))
	s.mu.Unlock()
	s.wake()
}

func (s *Stats) wake() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.await != nil {
		close(s.await)
		s.await = nil
	}
}

// woken returns a channel that Await and Announce close.
func (s *Stats) woken() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.await == nil {
		s.await = make(chan struct{})
	}
	return s.await
}

// Hurry ends a backoff, for a user who may just have fixed the sink. A pause
// that the destination asked for goes on.
func (s *Stats) Hurry() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.hurry != nil {
		close(s.hurry)
		s.hurry = nil
	}
}

// failed returns a channel that Hurry closes.
func (s *Stats) failed(err error) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure.Err == nil {
		s.failure.Since = time.Now()
	}
	s.failure.Err, s.hurry = err, make(chan struct{})
	return s.hurry
}

func (s *Stats) succeeded() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure = Failure{}
}

// shouldLogRejection keeps a stream of dead letters to one line in ten minutes.
func (s *Stats) shouldLogRejection() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.lastRejection) < 10*time.Minute {
		return false
	}
	s.lastRejection = time.Now()
	return true
}

// Failing is the condition of a sink that fails for that reason.
func Failing(reason string) condition.Condition {
	return condition.NewError(condition.SinkFailing, reason, "Correct the cause, and test it with `auditshipper check`. Its events wait in the spool meanwhile")
}
