package sinks

import (
	"context"
	"time"
)

const (
	// A Lingering sink's batch grows until no event has come for lingerQuietTime,
	// but not for longer than maxLinger. Options.MinLinger may keep it open beyond both.
	lingerQuietTime, maxLinger = time.Second, 5 * time.Second
	// fullBatchEvents gains too little from growing any further.
	fullBatchEvents = 8000
)

// linger returns at once unless a small batch waits for a Lingering sink. It reports whether a stop has ended the wait.
func (l *Loop) linger(ctx context.Context) (stopped bool) {
	if _, lingers := unwrap(l.sink).(Lingering); !lingers {
		return false
	}
	began := time.Now()
	for lastEvent := began; ; {
		changed, awaited := l.store.CursorChanged(l.name), l.stats.woken()
		cursor, err := l.store.Cursor(l.name)
		if err != nil || cursor.Backlog == 0 || cursor.Backlog >= fullBatchEvents || cursor.Next < l.stats.awaited.Load() {
			return false
		}
		left := min(lingerQuietTime-time.Since(lastEvent), maxLinger-time.Since(began))
		if l.MinLinger != nil {
			left = max(left, l.MinLinger()-time.Since(began))
		}
		if left <= 0 {
			return false
		}
		select {
		case <-changed:
			lastEvent = time.Now()
		case <-awaited:
		case <-time.After(min(left, lingerQuietTime)): // MinLinger may change meanwhile.
		case <-ctx.Done():
			return true
		}
	}
}
