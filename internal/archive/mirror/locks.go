package mirror

import (
	"fmt"
	"strings"
	"time"

	"auditshipper/internal/platform/bucket"
)

// Locks sums up those of the versions that hold the archive.
type Locks struct {
	// Unlocked counts those whose lock has ended, is absent, or is not shown to the reader.
	Locked   int `json:"locked"`
	Unlocked int `json:"unlocked"`
	// Yielding counts the locked ones whose lock an administrator can lift.
	Yielding int `json:"yielding"`
	// LegalHold counts the locked ones that only a legal hold protects. Those have no date.
	LegalHold int `json:"legal_hold,omitempty"`
	// Earliest and Latest are when the locks end.
	Earliest time.Time `json:"earliest,omitzero"`
	Latest   time.Time `json:"latest,omitzero"`
	// ContainerPolicy is set where Azure locks the whole container, and shows no dates.
	ContainerPolicy bool `json:"container_policy,omitempty"`
}

func (l *Locks) add(lock bucket.Lock) {
	if hasEnded := !lock.Until.After(time.Now()); hasEnded && lock.LegalHold {
		l.Locked, l.LegalHold = l.Locked+1, l.LegalHold+1
		return
	} else if hasEnded {
		l.Unlocked++
		return
	}
	l.Locked++
	if lock.Yields {
		l.Yielding++
	}
	if l.Earliest.IsZero() || lock.Until.Before(l.Earliest) {
		l.Earliest = lock.Until.UTC()
	}
	if lock.Until.After(l.Latest) {
		l.Latest = lock.Until.UTC()
	}
}

// addContainer takes account of what Azure says only of a whole container.
func (l *Locks) addContainer(lock bucket.DefaultLock) {
	l.ContainerPolicy = l.Locked == 0 && lock.Exists && lock.Years == 0 && lock.Days == 0
	if lock.LegalHold {
		l.Locked, l.LegalHold, l.Unlocked = l.Locked+l.Unlocked, l.LegalHold+l.Unlocked, 0
	}
}

// String says until when the objects are locked.
func (l Locks) String() string {
	var parts []string
	if dated := l.Locked - l.LegalHold; dated > 0 {
		parts = append(parts, fmt.Sprintf("%d objects are locked, the first until %s and the last until %s", dated, l.Earliest.Format(time.DateOnly), l.Latest.Format(time.DateOnly)))
	}
	if l.Yielding > 0 {
		parts = append(parts, fmt.Sprintf("an administrator can lift %d of those locks", l.Yielding))
	}
	if l.LegalHold > 0 {
		parts = append(parts, fmt.Sprintf("%d objects are locked by a legal hold, until someone lifts it", l.LegalHold))
	}
	if l.ContainerPolicy {
		parts = append(parts, "the container has an immutability policy; Azure does not show here until when it locks the objects")
	} else if l.Unlocked > 0 {
		parts = append(parts, describeUnlocked(l.Unlocked))
	}
	return strings.Join(parts, "; ")
}

func describeUnlocked(objects int) string {
	if objects == 1 {
		return "1 object is not locked, or these credentials may not see its lock"
	}
	return fmt.Sprintf("%d objects are not locked, or these credentials may not see their locks", objects)
}
