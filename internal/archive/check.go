package archive

import (
	"crypto/ed25519"
	"fmt"
	"os"
	"slices"

	"go.uber.org/zap"

	"auditshipper/internal/durable"
)

// Check says whether a writer could use the folder, and changes nothing.
func Check(dir string, key ed25519.PrivateKey) (found string, err error) {
	w := NewWriter(durable.OS{}, dir, key, zap.NewNop())
	if err := durable.CheckWritable(w.path(ManifestName)); err != nil {
		return "", err
	}
	flag, err := w.manifestFlag()
	if err != nil || flag&os.O_CREATE != 0 {
		return "can start an archive in " + dir, err
	}
	if w.last, err = w.lastEntry(); err != nil {
		return "", err
	}
	if w.last == nil {
		return "can start an archive in " + dir, w.requireOnlyManifest()
	}
	if !w.last.signedBy(w.publicKey()) {
		return "can write to " + dir + ", and will record that its signing key has changed", nil
	}
	return "can write to " + dir + ", whose head is " + w.Head(), nil
}

// manifestFlag lets an archive begin only in an empty folder.
func (w *Writer) manifestFlag() (int, error) {
	if w.last != nil {
		return os.O_RDWR, nil
	}
	names, err := w.content()
	if err == nil && len(names) == 0 {
		return os.O_RDWR | os.O_CREATE, nil
	}
	if err == nil && !slices.Contains(names, ManifestName) {
		err = w.occupied()
	}
	return os.O_RDWR, err
}

// content lists the folder, less what a file system keeps at its root.
func (f folder) content() ([]string, error) {
	names, err := f.list("")
	return slices.DeleteFunc(names, func(name string) bool { return name == lostAndFound }), err
}

const lostAndFound = "lost+found"

func (f folder) occupied() error {
	return fmt.Errorf("%s is %w, and not empty either; set path to a new folder, or restore its %s", f.dir, ErrNoArchive, ManifestName)
}

// requireOnlyManifest tells a start that was cut short from a manifest that was emptied.
func (f folder) requireOnlyManifest() error {
	names, err := f.content()
	if err == nil && len(names) > 1 {
		return f.occupied()
	}
	return err
}
