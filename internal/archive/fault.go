package archive

import "time"

// FaultKind is what was done to a file.
type FaultKind string

// The kinds of fault.
const (
	Changed  FaultKind = "changed"
	Cut      FaultKind = "cut"
	Extended FaultKind = "extended"
	Removed  FaultKind = "removed"
	Planted  FaultKind = "planted"
	Edited   FaultKind = "edited"
	// RetiredKey is for what a key has signed after it had endorsed its successor.
	RetiredKey FaultKind = "retired key"
	// These are faults only under a policy.
	Untrusted  FaultKind = "untrusted"
	RolledBack FaultKind = "rolled back"
	NotSealed  FaultKind = "not sealed"
	NotStamped FaultKind = "not stamped"
	Unfinished FaultKind = "unfinished"
)

// Fault is something that neither a writer nor a crash does, or a part of the policy that is not met.
type Fault struct {
	// File is the tenant's folder for days that are not sealed.
	File   string    `json:"file"`
	Kind   FaultKind `json:"kind"`
	Detail string    `json:"detail"`
}

// Where a repair took a file's content from.
const (
	FromMirror = "mirror"
	FromAPI    = "api"
	// FromNowhere only took away what did not belong, or what is made anew.
	FromNowhere = "none"
)

// Repair is what was done about one faulty file.
type Repair struct {
	Time   time.Time `json:"time,omitzero"`
	File   string    `json:"file"`
	Fault  FaultKind `json:"fault"`
	Source string    `json:"source"`
	// Retired is set where the file has left the archive, and another has its events.
	Retired bool `json:"retired,omitempty"`
	// Lost counts its day's events that could not be had. The file then stays, as a fault.
	Lost int `json:"lost,omitempty"`
}
