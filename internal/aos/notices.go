package aos

import (
	"sync"
	"time"

	"go.uber.org/zap"
)

// quietPeriod is how long a class of failure must stay away before it is news again.
const quietPeriod = 10 * time.Minute

// failureClass is what two failures share if one line says enough of both.
type failureClass struct {
	kind   Kind
	blame  blame
	status int
}

// notices says at once that requests are being retried, and not each time.
type notices struct {
	mu       sync.Mutex
	lastSeen map[failureClass]time.Time
}

func (n *notices) retrying(log *zap.Logger, failed *Error, wait time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.lastSeen == nil {
		n.lastSeen = map[failureClass]time.Time{}
	}
	this, level := failureClass{failed.Kind, failed.blame, failed.Status}, zap.DebugLevel
	if last, seen := n.lastSeen[this]; !seen || time.Since(last) > quietPeriod {
		level = zap.WarnLevel
	}
	n.lastSeen[this] = time.Now().Add(wait)
	log.Log(level, "a request failed and is being retried", zap.Error(failed), zap.Stringer("next_try_in", wait.Round(100*time.Millisecond)))
}
