package archive

import (
	"crypto/ed25519"
	"slices"
)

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
