package sinks

import (
	"context"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"auditshipper/internal/audit/transform"
	"auditshipper/internal/checkpoint"
)

// Options are a loop's options. The zero value sets no limit.
type Options struct {
	// Takes reports whether the sink may have the events of the named tenant. Its
	// backlog can hold others, from before its tenants were narrowed. It must be safe for concurrent use.
	Takes func(tenant string) bool
	// Rules select, mask and label the events.
	Rules transform.Rules
	// Chat is the Target's.
	Chat *Chat
	// Collecting reports whether more events of the named tenant are on their way. It may be nil.
	Collecting func(tenant string) bool
	// MinLinger returns how long a Lingering sink's small batch waits for more events at least. It may be nil.
	MinLinger func() time.Duration
	// SpoolLimit bounds the dead letters too.
	SpoolLimit int64
	// OnFatal is called with each fatal error.
	OnFatal func(error)
	// Turns is shared with other loops, or nil.
	Turns Turns
}

func (t Options) takes(tenant string) bool { return t.Takes == nil || t.Takes(tenant) }

// batchLimits keeps a batch so small that all of it would fit among the dead
// letters, give or take a block.
func (l *Loop) batchLimits() (maxEvents, maxBytes int) {
	if l.SpoolLimit == 0 {
		return l.maxEvents, l.maxBytes
	}
	// Half of the room is for the records, and half for the reasons.
	const reasonBytes = 512
	half := max(l.SpoolLimit-l.store.DeadLetterBytes(), 0) / 2
	return int(min(int64(l.maxEvents), half/reasonBytes)), int(min(int64(l.maxBytes), half))
}

// awaitRoom holds the sink while its dead letters fill the spool. It returns
// false once ctx has ended.
func (l *Loop) awaitRoom(ctx context.Context) bool {
	for held := false; ; held = true {
		changed := l.store.Changed()
		err := l.heldByDeadLetters()
		if err == nil {
			if held {
				_ = l.store.SetSinkError(l.name, "") // The next batch clears it too.
				l.faults.Succeeded()
				l.stats.succeeded()
			}
			return true
		}
		l.noteFailure(err)
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}

func (l *Loop) heldByDeadLetters() error {
	if l.SpoolLimit == 0 || l.store.DeadLetterBytes() < l.SpoolLimit {
		return nil
	}
	cursors, err := l.store.Cursors()
	if err != nil || !hasManyDeadLetters(cursors, l.name) {
		return err
	}
	return fmt.Errorf("held, since dead letters fill spool.max_size (%s); `auditshipper dead-letters list --sink %[2]s` says why they were rejected. "+
		"Fix that and run `auditshipper dead-letters retry`, or give them up with `auditshipper dead-letters drop --sink %[2]s`, or raise spool.max_size",
		humanize.IBytes(uint64(l.SpoolLimit)), l.name)
}

// hasManyDeadLetters reports whether the sink has at least half the average number.
// A sink with only a few is not held when another sink's fill the spool.
func hasManyDeadLetters(cursors checkpoint.Cursors, sink string) bool {
	var all, holders int
	for _, cursor := range cursors {
		if cursor.DeadLetters > 0 {
			all, holders = all+cursor.DeadLetters, holders+1
		}
	}
	own := cursors.Of(sink).DeadLetters
	return own > 0 && 2*own*holders >= all
}
