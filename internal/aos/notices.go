package aos

import (
	"sync"
	"time"

	"go.uber.org/zap"
)

// quietSpell is how long a trouble must stay away before it is news again.
const quietSpell = 10 * time.Minute

// trouble is what two failures share if one line says enough of both.
type trouble struct {
	kind    Kind
	culprit culprit
	status  int
}

// notices says at once that requests are being retried, and not each time.
type notices struct {
	mu       sync.Mutex
	lastSeen map[trouble]time.Time
}

func (n *notices) retrying(log *zap.Logger, failed *Error, wait time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.lastSeen == nil {
		n.lastSeen = map[trouble]time.Time{}
	}
	this, level := trouble{failed.Kind, failed.culprit, failed.Status}, zap.DebugLevel
	if last, seen := n.lastSeen[this]; !seen || time.Since(last) > quietSpell {
		level = zap.WarnLevel
	}
	n.lastSeen[this] = time.Now().Add(wait)
	log.Log(level, "a request failed and is being retried", zap.Error(failed), zap.Stringer("next_try_in", wait.Round(100*time.Millisecond)))
}
