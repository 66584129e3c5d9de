// Package reader yields those events of an archive or an export that package scan
// has found sound. It changes nothing, and works beside a running writer.
//
// Open a folder, make a Plan for some tenants and days, and Read each Day of it.
// Follow yields the manifest's changes in order, which is what a mirror uploads.
package reader

import (
	"crypto/ed25519"
	"fmt"
	"slices"
	"strings"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/platform/spelling"
)

// Reader reads an archive, also while it is being written, or an export. It changes nothing.
type Reader struct {
	scan.Folder
	// ExportInfo is nil for an archive.
	ExportInfo *archive.ExportInfo
	// Trust applies to each Plan.
	Trust scan.Trust
	// LikelyKeys may be in force at an anchor. If one is, the signatures after that anchor are checked too.
	LikelyKeys []ed25519.PublicKey
}

// Open fails with ErrNoArchive or ErrNewer for a folder that it cannot read.
func Open(dir string) (*Reader, error) { return OpenWithTrust(dir, scan.Trust{}) }

// OpenWithTrust is Open for a reader whose plans are held to the keys and the head.
func OpenWithTrust(dir string, trust scan.Trust) (*Reader, error) {
	folder := disk.ReadOnly(dir)
	info, err := folder.Identify()
	if err != nil {
		return nil, err
	}
	return &Reader{Folder: folder, ExportInfo: info, Trust: trust}, nil
}

// RequireTenant fails for a name, in any letter case, that has no folder.
func (r *Reader) RequireTenant(name string) error {
	tenants, err := r.Tenants()
	if r.ExportInfo != nil {
		tenants = []string{r.ExportInfo.Tenant}
	}
	if err != nil || slices.Contains(tenants, strings.ToLower(name)) {
		return err
	}
	if len(tenants) == 0 {
		return fmt.Errorf("the archive has no tenant %q, nor any other yet", name)
	}
	return fmt.Errorf("the archive has no tenant %q; %s", name, spelling.Hint(name, tenants))
}

// New is for the folder of an archive that need not have begun yet.
func New(folder scan.Folder) *Reader { return &Reader{Folder: folder} }
