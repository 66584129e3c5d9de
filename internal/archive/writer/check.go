package writer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/platform/durable"
)

// Check says whether the writer could use the folder, and changes nothing.
func (w *Writer) Check() (found string, err error) {
	last, _, err := w.inspect()
	if err == nil {
		err = durable.CheckWritable(w.folder.Path(archive.ManifestName))
	}
	if err != nil {
		return "", err
	}
	found = "can write to " + w.folder.Dir
	switch {
	case last == nil:
		found = "can start an archive in " + w.folder.Dir
	case w.mustHandOver(last):
		found += ", whose previous key will endorse the new one, and is then retired"
	case !last.SignedBy(w.publicKey()):
		found += ", and will record that its signing key has changed"
		if last.Signature != nil && w.key != nil {
			found += ", with no endorsement; for one, set previous_signing_key_file first"
		}
	default:
		found += ", whose head is " + last.Hash
	}
	names, err := w.reader.List("")
	if ignored := slices.DeleteFunc(names, func(name string) bool { return !archive.IsSystemFile(name) }); len(ignored) > 0 {
		found += "; it ignores " + strings.Join(ignored, ", ")
	}
	return found, err
}

// Held returns the ErrHeld with which a change would fail, or nil. It changes nothing.
func (w *Writer) Held() error {
	if _, _, err := w.inspect(); errors.Is(err, archive.ErrHeld) {
		return err
	}
	return nil
}

// inspect makes a change's checks without its lock. It returns the last entry, if
// there is one, and the manifest's length.
func (w *Writer) inspect() (last *archive.Entry, size int64, err error) {
	if w.Anchor() != (archive.Anchor{}) {
		if err := w.requireManifest(); err != nil {
			return nil, 0, err
		}
	}
	if flag, err := w.manifestFlag(); err != nil || flag&os.O_CREATE != 0 {
		return nil, 0, err
	}
	manifest, size, err := w.folder.OpenManifest()
	if err != nil {
		return nil, 0, err
	}
	defer manifest.Close()
	if err := w.requireKnownChain(manifest, size); err != nil {
		return nil, 0, err
	}
	end, err := w.reader.ReadManifestEnd(manifest, size)
	if err != nil {
		return nil, 0, err
	}
	return end.Last, size, w.mayContinueAfter(context.Background(), manifest, end)
}

// requireManifest is for an archive that is known to have begun.
func (w *Writer) requireManifest() error {
	if _, err := w.folder.Disk.Stat(w.folder.Path(archive.ManifestName)); !disk.IsAbsent(err) {
		return nil
	}
	id := w.Anchor().ID
	if _, err := w.folder.Disk.Stat(w.folder.Dir); err != nil {
		return archive.Heldf("%s, which held the archive %s, is gone, as when a volume is not mounted", w.folder.Dir, id)
	}
	if names, err := w.content(); err == nil && len(names) == 0 {
		return archive.Heldf("%s, which held the archive %s, is empty, as when a volume is not mounted", w.folder.Dir, id)
	}
	if w.folder.IsBeingRestored() {
		return archive.HeldError{Reason: w.folder.NoManifest()}
	}
	return archive.Heldf("%s, which held the archive %s, has no %s", w.folder.Dir, id, archive.ManifestName)
}

// requireKnownChain requires that the chain holds all that is known of it.
func (w *Writer) requireKnownChain(manifest io.ReaderAt, size int64) error {
	_, err := w.reader.FindAnchor(manifest, w.known())
	if err != nil && w.folder.IsBeingRestored() {
		return archive.Heldf("%s is short, since the restore into it is not finished; run `auditshipper restore` again", w.folder.Dir)
	}
	if err != nil {
		// Other line ends, or a newer format, say more than that an entry is not in its place.
		if _, endErr := w.reader.ReadManifestEnd(manifest, size); endErr != nil {
			return archive.HeldError{Reason: endErr}
		}
	}
	return err
}

// mayContinueAfter says whether the writer may add to the manifest.
func (w *Writer) mayContinueAfter(ctx context.Context, manifest io.ReaderAt, end reader.ManifestEnd) error {
	if end.Last == nil {
		return w.requireOnlyManifest()
	}
	if err := w.refuseRetiredKey(ctx, manifest, end); err != nil {
		return err
	}
	if err := w.requireOwnEntries(ctx, manifest, end); err != nil {
		return err
	}
	if w.KeepSigned && w.key == nil && end.Last.Signature != nil {
		return archive.Heldf("the archive %s is signed, and the config has no signing_key_file; one unsigned entry would fail `verify --public-key` for good", w.folder.Dir)
	}
	return w.refuseWrongPreviousKey(end.Last)
}

// manifestFlag lets an archive begin only in an empty folder.
func (w *Writer) manifestFlag() (int, error) {
	if w.Anchor() != (archive.Anchor{}) {
		return os.O_RDWR, nil
	}
	names, err := w.content()
	if err == nil && len(names) == 0 {
		return os.O_RDWR | os.O_CREATE, nil
	}
	if err == nil && !slices.Contains(names, archive.ManifestName) {
		err = w.occupied()
	}
	return os.O_RDWR, err
}

// content lists the folder, less what file systems, filers and desktops keep there.
func (w *Writer) content() ([]string, error) {
	names, err := w.reader.List("")
	return slices.DeleteFunc(names, func(name string) bool { return name == archive.LostAndFound || archive.IsSystemFile(name) }), err
}

func (w *Writer) occupied() error {
	if w.folder.IsBeingRestored() {
		return w.folder.NoManifest()
	}
	return fmt.Errorf("%s is %w, and not empty either; set path to a new folder, or restore its %s", w.folder.Dir, archive.ErrNoArchive, archive.ManifestName)
}

// requireOnlyManifest tells a start that was cut short from a manifest that was emptied.
func (w *Writer) requireOnlyManifest() error {
	names, err := w.content()
	if err == nil && len(names) > 1 {
		return w.occupied()
	}
	return err
}

// EndsUnderAnotherKey reports whether the folder has a manifest whose last entry bears neither of the writer's keys.
func (w *Writer) EndsUnderAnotherKey() bool {
	last, _ := w.reader.LastEntry() // A missing or damaged manifest has none.
	return last != nil && !last.SignedBy(w.publicKey()) && !w.mustHandOver(last)
}
