package sinks

import (
	"slices"
	"time"

	"auditshipper/internal/condition"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/sinks/digest"
)

// Chat is how often a sink for people gets a Message, and what goes into it.
type Chat struct {
	// Interval is the shortest time between two messages.
	Interval time.Duration
	// MaxAge is the age from which an event is counted, and not listed.
	MaxAge timespec.Span
	// Conditions is whether it also tells when an error begins and ends.
	Conditions bool
}

// Message is all that a chat sink has to tell at one time.
type Message struct {
	// Events is never nil, and may be empty.
	Events       *digest.Digest
	Began, Ended condition.List
	// Test is set for a message that only shows that messages arrive.
	Test bool
}

func (m Message) hasConditions() bool { return len(m.Began)+len(m.Ended) > 0 }

// missingFrom returns the conditions of a list that the other lacks, one for each title.
func missingFrom(other, list condition.List) (missing condition.List) {
	for _, c := range list {
		same := func(known condition.Condition) bool { return known.Title() == c.Title() }
		if !slices.ContainsFunc(other, same) && !slices.ContainsFunc(missing, same) {
			missing = append(missing, c)
		}
	}
	return missing
}

// Announcement is the errors that hold at one time, on their way to a chat sink.
type Announcement struct {
	Errors condition.List
	// Urgent skips the interval, for a process that is about to end.
	Urgent bool
	done   chan struct{}
}

// finish does nothing for nil, or for a second time. Only the sink's loop calls it.
func (a *Announcement) finish() {
	if a == nil {
		return
	}
	select {
	case <-a.done:
	default:
		close(a.done)
	}
}

// Announce tells the loop of a chat sink which errors hold now. The channel closes
// once every change is posted, unless a later call has taken this one's place.
func (s *Stats) Announce(announcement Announcement) <-chan struct{} {
	announcement.done = make(chan struct{})
	s.announcement.Store(&announcement)
	s.wake()
	return announcement.done
}

// NextMessage returns when a chat sink's interval lets it post what waits, or a time in the past.
func (s *Stats) NextMessage() time.Time { return time.Unix(0, s.nextMessage.Load()) }
