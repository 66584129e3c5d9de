package mirror

import (
	"fmt"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/platform/bucket"
)

// The kinds of fault that only a mirror has. The first two lose nothing.
const (
	Hidden      archive.FaultKind = "hidden"
	Overwritten archive.FaultKind = "overwritten"
	Missing     archive.FaultKind = "missing"
)

// Report is what was found in a bucket.
type Report struct {
	URL    string `json:"url"`
	Pieces int    `json:"pieces"`
	// LastChange is the time of the newest entry, which shows how recent the mirror is.
	LastChange time.Time `json:"last_change,omitzero"`
	Locks      Locks     `json:"locks"`
	// Unfinished names data that waits for its lines, and Leftovers such data that never got them.
	Unfinished []string `json:"unfinished"`
	Leftovers  []string `json:"leftovers"`
	// Unchained counts the files that a restore has put into UnchainedFolder.
	Unchained int `json:"unchained,omitempty"`
	// Faults has a key in the place of each file.
	Faults []archive.Fault `json:"-"`
	// Whole is whether every byte of the archive was found, whatever the faults.
	Whole bool `json:"whole"`
}

// Locks sums up those of the versions that hold the archive.
type Locks struct {
	// Unlocked counts those whose lock has ended, is absent, or is not shown to the reader.
	Locked   int `json:"locked"`
	Unlocked int `json:"unlocked"`
	// Yielding counts the locked ones whose lock an administrator can lift.
	Yielding int `json:"yielding"`
	// Earliest and Latest are when the locks end.
	Earliest time.Time `json:"earliest,omitzero"`
	Latest   time.Time `json:"latest,omitzero"`
	// ContainerPolicy is set where Azure locks the whole container, and shows no dates.
	ContainerPolicy bool `json:"container_policy,omitempty"`
}

func (l *Locks) add(lock bucket.Lock) {
	if !lock.Until.After(time.Now()) {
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

// String says until when the objects are locked.
func (l Locks) String() string {
	text := fmt.Sprintf("%d objects are locked, the first until %s and the last until %s", l.Locked, l.Earliest.Format(time.DateOnly), l.Latest.Format(time.DateOnly))
	if l.Yielding > 0 {
		text += fmt.Sprintf("; an administrator can lift %d of those locks", l.Yielding)
	}
	unlocked := fmt.Sprintf("%d objects are not locked, or these credentials may not see their locks", l.Unlocked)
	switch {
	case l.ContainerPolicy:
		return "the container has an immutability policy; Azure does not show here until when it locks the objects"
	case l.Locked == 0:
		return unlocked
	case l.Unlocked > 0:
		return text + "; " + unlocked
	}
	return text
}

// Notes returns lines that describe everything but the faults.
func (r *Report) Notes() []string {
	notes := []string{fmt.Sprintf("mirror %s: pieces %d", r.URL, r.Pieces)}
	if r.Pieces > 0 {
		notes = []string{notes[0] + ", the newest entry from " + r.LastChange.UTC().Format(time.RFC3339), r.Locks.String()}
	}
	for _, key := range r.Unfinished {
		notes = append(notes, "unfinished: "+key+": "+unfinishedUpload)
	}
	for _, key := range r.Leftovers {
		notes = append(notes, "left over: "+key+": its upload was never finished, and the chain went on without it")
	}
	return notes
}

const unfinishedUpload = "an upload is in progress or was cut short, so it was not checked"

// refuseUnfinished makes a fault of each unfinished upload.
func (r *Report) refuseUnfinished() {
	for _, key := range r.Unfinished {
		r.addFault(key, archive.Unfinished, unfinishedUpload)
	}
	r.Unfinished = []string{}
}

func (r *Report) addFault(key string, kind archive.FaultKind, format string, args ...any) {
	r.Faults = append(r.Faults, archive.Fault{File: key, Kind: kind, Detail: fmt.Sprintf(format, args...)})
}

// addLoss adds a fault by which bytes of the archive are lost.
func (r *Report) addLoss(key string, kind archive.FaultKind, format string, args ...any) {
	r.Whole = false
	r.addFault(key, kind, format, args...)
}

// checkHistory adds a fault if the object was deleted or overwritten.
func (r *Report) checkHistory(object bucket.Object) {
	if object.Markers > 0 {
		r.addFault(object.Key, Hidden, "someone has deleted it (delete markers: %d)", object.Markers)
	}
	r.checkVersions(object)
}

// checkVersions adds a fault only if the object was overwritten. It is for objects
// that a lifecycle rule may delete.
func (r *Report) checkVersions(object bucket.Object) {
	if len(object.Versions) > 1 {
		r.addFault(object.Key, Overwritten, "someone has written it again (versions: %d)", len(object.Versions))
	}
}
