package archive

import (
	"errors"
	"fmt"
	"iter"
	"os"
	"slices"
	"strings"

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
	if !errors.Is(err, ErrDamaged) {
		return err
	}
	// In this order, a write that ends meanwhile shows in one or the other.
	last, _ := r.lastEntry()
	if last != nil && slices.ContainsFunc(last.Frames, func(f frame) bool { return f.file == file && f.Offset < size && size <= f.end() }) {
		return nil
	}
	if info, statErr := r.disk.Stat(r.path(file.Name())); statErr != nil || info.Mode().IsRegular() && info.Size() != size {
		return nil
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
