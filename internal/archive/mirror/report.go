package mirror

import (
	"errors"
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
	Unreadable  archive.FaultKind = "unreadable"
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
	// Unreadable counts the objects that the bucket has, but did not hand over.
	Unreadable int `json:"unreadable,omitempty"`
	// Resumed counts the objects that an earlier run has restored, and that were not read again.
	Resumed int `json:"resumed,omitempty"`
	// Faults has a key in the place of each file.
	Faults []archive.Fault `json:"-"`
	// Whole is whether every byte of the archive was found, whatever the faults.
	Whole bool `json:"whole"`

	firstLoss archive.Fault
}

// Notes returns lines that describe everything but the faults.
func (r *Report) Notes() []string {
	notes := []string{fmt.Sprintf("mirror %s: pieces %d", r.URL, r.Pieces)}
	if r.Pieces > 0 {
		notes = []string{notes[0] + ", the newest entry from " + r.LastChange.UTC().Format(time.RFC3339), r.Locks.String()}
	}
	if r.Resumed > 0 {
		notes = append(notes, fmt.Sprintf("%d objects were restored by an earlier run, so they were not read again and their locks are not counted", r.Resumed))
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
	r.addFault(key, kind, format, args...)
	if r.Whole {
		r.Whole, r.firstLoss = false, r.Faults[len(r.Faults)-1]
	}
}

// addUnreadable adds a loss that a later run may make good. The error is an unreadableError.
func (r *Report) addUnreadable(key string, err error) {
	unreadable, _ := errors.AsType[unreadableError](err)
	r.Unreadable++
	r.addLoss(key, Unreadable, "it cannot be read: %s", unreadable.failed.Cause)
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
