package writer

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"os"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
)

// ErrForeign is the reason for a hold when someone else has added to the chain.
//
// Each entry holds the hash of the one before it. So if the writer went on, its
// next signature would vouch for whatever those entries say.
var ErrForeign = errors.New("has entries that this instance did not write")

// requireOwnEntries fails with ErrHeld unless each entry after the known head bears
// the writer's key, or the key that was in force at that head.
func (w *Writer) requireOwnEntries(ctx context.Context, manifest io.ReaderAt, end reader.ManifestEnd) (err error) {
	manifest = io.NewSectionReader(manifest, 0, end.Size)
	var objection string
	switch known := w.known(); {
	case end.Last == nil || end.Size == known.Size:
	case known == archive.Anchor{}:
		objection, err = w.checkUnknownChain(ctx, manifest, end.Last)
	default:
		objection, err = w.checkEntriesAfter(ctx, manifest, known)
	}
	if err != nil || objection == "" {
		return err
	}
	return archive.Heldf("%s %w: %s", w.folder.Path(archive.ManifestName), ErrForeign, objection)
}

// chainAfter checks only each key's last signature. The zero anchor gives the whole chain.
func (w *Writer) chainAfter(manifest io.ReaderAt, known archive.Anchor) (*scan.Chain, error) {
	chain, err := w.reader.ChainAfter(manifest, known)
	if err == nil {
		chain.LastSignatureOnly = true
	}
	return chain, err
}

func (w *Writer) checkEntriesAfter(ctx context.Context, manifest io.ReaderAt, known archive.Anchor) (objection string, err error) {
	// Usually another writer of this process has added them.
	chain, err := w.chainAfter(manifest, known)
	if err != nil {
		return "", err
	}
	chain.SetKey(w.publicKey())
	chain.Trust.Keys = []ed25519.PublicKey{w.publicKey()}
	if err := chain.ReadToEnd(ctx); err != nil || len(chain.Faults) == 0 {
		return "", err
	}
	// Only the whole chain says which key was in force at the head.
	chain, err = w.chainAfter(manifest, archive.Anchor{})
	if err != nil {
		return "", err
	}
	chain.OnEntry = func(e *archive.Entry, _ []byte) error {
		if e.Hash == known.Head {
			chain.Trust.Keys = []ed25519.PublicKey{w.publicKey(), chain.Key}
		}
		return nil
	}
	if err := chain.ReadToEnd(ctx); err != nil || len(chain.Faults) == 0 {
		return "", err
	}
	return chain.Faults[0].Detail, nil
}

// checkUnknownChain is for a writer that knows no head, as after a lost state. The
// archive may be from before its key. But where its key has been in force, it must still be.
func (w *Writer) checkUnknownChain(ctx context.Context, manifest io.ReaderAt, last *archive.Entry) (objection string, err error) {
	if w.key == nil || last.SignedBy(w.publicKey()) {
		return "", nil
	}
	chain, err := w.chainAfter(manifest, archive.Anchor{})
	if err != nil {
		return "", err
	}
	chain.OnEntry = func(e *archive.Entry, _ []byte) error {
		if bytes.Equal(e.Key, w.publicKey()) {
			objection = fmt.Sprintf("the configured key has signed line %d, and not the last line", chain.Lines)
		}
		return nil
	}
	err = chain.ReadToEnd(ctx)
	return objection, err
}

// lastOwnEntry returns the last entry that bears the writer's key, or else the known head.
func (w *Writer) lastOwnEntry(ctx context.Context, manifest io.ReaderAt) (own archive.Anchor, linesAfter int64, err error) {
	own = w.known()
	chain, err := w.chainAfter(manifest, own)
	if err != nil {
		return own, 0, err
	}
	id, line := scan.ReadHeader(manifest).ID, chain.Lines
	chain.OnEntry = func(e *archive.Entry, _ []byte) error {
		// With no key, anyone's unsigned entry would pass, so only the known head counts.
		if w.key != nil && e.Seq > own.Seq && e.SignedBy(w.publicKey()) {
			own, line = archive.Anchor{ID: id, Size: chain.Offset, Seq: e.Seq, Head: e.Hash}, chain.Lines
		}
		return nil
	}
	err = chain.ReadToEnd(ctx)
	return own, chain.Lines - line, err
}

// CountForeign returns how many lines DiscardForeign would take out.
func (w *Writer) CountForeign(ctx context.Context) (lines int64, err error) {
	manifest, _, err := w.folder.OpenManifest()
	if err != nil {
		return 0, err
	}
	defer manifest.Close()
	_, lines, err = w.lastOwnEntry(ctx, manifest)
	return lines, err
}

// DiscardForeign ends a hold for ErrForeign. It copies the manifest to backupDir, and
// cuts off the lines after the writer's last own entry. It changes no other file, so
// whatever those lines have added or removed is then a fault, which Repair can fix.
func (w *Writer) DiscardForeign(ctx context.Context, backupDir string) error {
	lock, err := lockFolder(ctx, w.folder.Dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	manifest, _, err := w.openManifest(os.O_RDWR)
	if err != nil {
		return err
	}
	defer manifest.Close()
	own, lines, err := w.lastOwnEntry(ctx, manifest)
	if err != nil {
		return err
	}
	if own == (archive.Anchor{}) {
		return fmt.Errorf("no line of %s bears the configured key; restore the archive, or set path to a new folder", w.folder.Path(archive.ManifestName))
	}
	if lines > 0 {
		if err := w.backUp(archive.ManifestName, backupDir); err != nil {
			return err
		}
		if err := manifest.Truncate(own.Size); err != nil {
			return err
		}
	}
	w.Known = own
	return manifest.Sync()
}
