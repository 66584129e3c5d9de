package archive

import (
	"crypto/ed25519"
	"fmt"
	"slices"
)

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
	// These are faults only against Demands.
	Untrusted  FaultKind = "untrusted"
	RolledBack FaultKind = "rolled back"
	NotSealed  FaultKind = "not sealed"
	Unfinished FaultKind = "unfinished"
)

// Fault is something that neither a writer nor a crash does, or a demand that is not met.
type Fault struct {
	// File is the tenant's folder for days that are not sealed.
	File   string    `json:"file"`
	Kind   FaultKind `json:"kind"`
	Detail string    `json:"detail"`
}

// Explain makes a fault an error, which is ErrDamaged.
func (f Folder) Explain(fault Fault) error {
	return fmt.Errorf("%s is %w (%s: %s); see `auditshipper verify`", f.Path(fault.File), ErrDamaged, fault.Kind, fault.Detail)
}

// Demands are what an auditor knows from outside the archive, or asks of it. Each is optional.
type Demands struct {
	// Keys are those of which one must have signed each entry.
	Keys []ed25519.PublicKey
	// Head is a hash that the chain must hold.
	Head string
	// Sealed is a range, with both ends, of which every day must be sealed.
	Sealed *Selection
	// Strict makes an unfinished write a fault.
	Strict bool
}

func (d Demands) trusts(key ed25519.PublicKey) bool {
	return len(d.Keys) == 0 || slices.ContainsFunc(d.Keys, func(trusted ed25519.PublicKey) bool { return trusted.Equal(key) })
}

// Report is what Verify found.
type Report struct {
	OK     bool   `json:"ok"`
	Format int    `json:"format"`
	ID     string `json:"id"`
	// Export is set for an export, which has seals, and no chain or head.
	Export  bool   `json:"export,omitempty"`
	Head    string `json:"head"`
	Entries int64  `json:"entries"`
	// Keys holds, in base64, each key that the manifest names. Signed is whether
	// one is in force at every entry.
	Keys   []string `json:"keys"`
	Signed bool     `json:"signed"`
	// Files, Events and Bytes count data.
	Files  int   `json:"files"`
	Events int64 `json:"events"`
	Bytes  int64 `json:"bytes"`
	// KeptFrom is the day before which retention has removed files, or empty.
	KeptFrom string `json:"kept_from,omitempty"`
	// Unfinished names files that a write in progress, or a crash, has left so.
	// That write announces UnfinishedEvents, which Events leaves out.
	Unfinished       []string `json:"unfinished"`
	UnfinishedEvents int64    `json:"unfinished_events"`
	// Ignored names what filers and desktops have put into the folder.
	Ignored []string       `json:"ignored"`
	Repairs []Repair       `json:"repairs"`
	Faults  []Fault        `json:"faults"`
	Tenants []TenantReport `json:"tenants"`
}

func newReport() Report {
	return Report{Signed: true, Keys: []string{}, Unfinished: []string{}, Ignored: []string{}, Repairs: []Repair{}, Faults: []Fault{}, Tenants: []TenantReport{}}
}
