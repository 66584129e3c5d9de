package mirror

import (
	"slices"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
)

// removals records which frames later changes have expired, retired or declared lost.
type removals struct {
	// expiries leaves out those that a later one covers.
	expiries []expiry
	// retired and lost hold the last entry that said so of each file.
	retired, lost map[string]int64
}

type expiry struct {
	seq    int64
	before time.Time
}

func newRemovals() *removals { return &removals{retired: map[string]int64{}, lost: map[string]int64{}} }

// note takes a change whose first entry is seq. What a change removes, it
// removes before it adds its own frames.
func (f *removals) note(seq int64, c reader.Change) {
	if !c.ExpiredBefore.IsZero() {
		f.expiries = slices.DeleteFunc(f.expiries, func(e expiry) bool { return !e.before.After(c.ExpiredBefore) })
		f.expiries = append(f.expiries, expiry{seq, c.ExpiredBefore})
	}
	for _, name := range c.Retired {
		f.retired[name] = seq
	}
	for _, name := range c.Lost {
		f.lost[name] = seq
	}
}

func (f *removals) none() bool { return len(f.expiries)+len(f.retired) == 0 }

// expired reports whether retention removed the day after that entry.
func (f *removals) expired(day time.Time, seq int64) bool {
	return slices.ContainsFunc(f.expiries, func(e expiry) bool { return e.seq > seq && day.Before(e.before) })
}

// removed reports whether the frame is no longer part of the archive.
func (f *removals) removed(frame archive.Frame) bool {
	return f.retired[frame.File] > frame.Seq || f.expired(frame.KeptDay(), frame.Seq)
}

// mayBeUnreadable reports whether the chain itself says that the frame may be unreadable.
func (f *removals) mayBeUnreadable(frame archive.Frame) bool {
	return f.removed(frame) || f.lost[frame.File] > frame.Seq
}
