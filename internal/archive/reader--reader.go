package archive

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"auditshipper/internal/cli/spelling"
	"auditshipper/internal/platform/durable"
)

// Reader reads an archive, also while it is being written, or an export. It changes nothing.
type Reader struct {
	Folder
	// export is nil for an archive.
	export *ExportInfo
}

// Open fails with ErrNoArchive or ErrNewer for a folder that it cannot read.
func Open(dir string) (*Reader, error) {
	r := &Reader{Folder: Folder{durable.OS{}, dir}}
	manifest, _, err := r.openManifest(os.O_RDONLY)
	if errors.Is(err, ErrNoArchive) {
		if note, noteErr := r.readExportInfo(); !IsAbsent(noteErr) {
			r.export = note
			return r, noteErr
		}
	}
	if err != nil {
		return nil, err
	}
	return r, manifest.Close()
}

// RequireTenant fails for a name, in any letter case, that has no folder.
func (r *Reader) RequireTenant(name string) error {
	tenants, err := r.Tenants()
	if r.export != nil {
		tenants = []string{r.export.Tenant}
	}
	if err != nil || slices.Contains(tenants, strings.ToLower(name)) {
		return err
	}
	if len(tenants) == 0 {
		return fmt.Errorf("the archive has no tenant %q, nor any other yet", name)
	}
	return fmt.Errorf("the archive has no tenant %q; the nearest is %q", name, spelling.Nearest(name, tenants))
}
