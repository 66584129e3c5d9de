package archive

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"slices"
	"strings"

	"auditshipper/internal/audit"
	"auditshipper/internal/durable"
	"auditshipper/internal/setting"
)

// Reader reads an archive, also while it is being written. It changes nothing.
type Reader struct{ folder }

// Open fails with ErrNoArchive or ErrNewer for a folder that it cannot read.
func Open(dir string) (*Reader, error) {
	r := &Reader{folder{durable.OS{}, dir}}
	manifest, _, err := r.openManifest(os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	return r, manifest.Close()
}

// Files yields the files that can hold selected events, by day and then tenant.
// It looks into no other folder.
func (r *Reader) Files(s Selection) iter.Seq2[File, error] { return r.files(s) }

// Read visits a file's events in the order of their collection, without a look
// at the manifest's hashes. It fails with ErrDamaged after the last readable one.
// A write that is unfinished is no damage.
func (r *Reader) Read(file File, visit Visit) error {
	size, err := r.readFile(file, visit)
	// A write excuses only its own bytes, so what it may have hidden is read again.
	ignore := func(audit.Event, []byte) error { return nil }
	for errors.Is(err, ErrDamaged) {
		// In this order, a write that ends meanwhile shows in one or the other.
		last, _ := r.lastEntry()
		for i := 0; last != nil && i < len(last.Frames); i++ {
			if f := last.Frames[i]; f.file == file && f.Offset < size && size <= f.end() {
				_, err = r.readStart(file, f.Offset, ignore)
				return err
			}
		}
		info, statErr := os.Lstat(r.path(file.Name()))
		if errors.Is(statErr, fs.ErrNotExist) {
			return nil
		}
		if statErr != nil || !info.Mode().IsRegular() || info.Size() == size {
			break
		}
		size, err = r.readFile(file, ignore)
	}
	return err
}

// RequireTenant fails for a name, in any letter case, that has no folder.
func (r *Reader) RequireTenant(name string) error {
	tenants, err := r.tenants()
	if err != nil || slices.Contains(tenants, strings.ToLower(name)) {
		return err
	}
	if len(tenants) == 0 {
		return fmt.Errorf("the archive has no tenant %q, nor any other yet", name)
	}
	return fmt.Errorf("the archive has no tenant %q; the nearest is %q", name, setting.Nearest(name, tenants))
}
