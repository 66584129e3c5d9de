package writer

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/coverage"
)

// ErrWrongKey is the reason for a hold that only other keys in the config can end.
var ErrWrongKey = errors.New("cannot go on with the configured keys")

// readKeyHistory reads the whole chain, so it is only for a writer whose key is not in force.
// It also returns the time that a handover must not be earlier than.
func (w *Writer) readKeyHistory(ctx context.Context, manifest io.ReaderAt) (_ scan.Handovers, notBefore time.Time, err error) {
	chain, err := w.chainAfter(manifest, archive.Anchor{})
	if err != nil {
		return nil, notBefore, err
	}
	// A verifier compares the handover's time with those of seals, stamps and earlier
	// handovers. So a clock that runs behind must not put it before any of them.
	latest := map[string]time.Time{}
	chain.OnEntry = func(e *archive.Entry, _ []byte) error {
		if e.CommitsItself() || e.IsHandover() {
			latest[e.Op] = e.Time
		}
		return nil
	}
	err = chain.ReadToEnd(ctx)
	for _, at := range latest {
		notBefore = coverage.Latest(notBefore, at)
	}
	return chain.Handovers, notBefore, err
}

// refuseRetiredKey fails with ErrHeld if the writer's key has handed over to another.
func (w *Writer) refuseRetiredKey(ctx context.Context, manifest io.ReaderAt, end reader.ManifestEnd) error {
	if w.key == nil || end.Last.Format < archive.NewestFormat || end.Last.SignedBy(w.publicKey()) {
		return nil
	}
	handovers, _, err := w.readKeyHistory(ctx, io.NewSectionReader(manifest, 0, end.Size))
	retired := handovers.From(w.publicKey())
	if retired == nil {
		return err
	}
	return archive.Heldf("the archive %s %w: the key in signing_key_file was retired on %s, when it endorsed %s, so all that it signed now would be a fault",
		w.folder.Dir, ErrWrongKey, retired.Time.UTC().Format(time.DateOnly), archive.DescribeKey(retired.New))
}

// mustHandOver reports whether the previous key is still the one in force.
func (w *Writer) mustHandOver(last *archive.Entry) bool {
	return w.Previous != nil && last.SignedBy(w.Previous.Public().(ed25519.PublicKey))
}

// refuseWrongPreviousKey fails with ErrHeld where a handover is meant, and the key would change without one. That cannot be undone.
func (w *Writer) refuseWrongPreviousKey(last *archive.Entry) error {
	if w.Previous == nil || w.mustHandOver(last) || last.SignedBy(w.publicKey()) {
		return nil
	}
	return archive.Heldf("the archive %s %w: the key in previous_signing_key_file has not signed its last entry, so it cannot endorse the new key", w.folder.Dir, ErrWrongKey)
}

// handOver lets the previous key finish its last change, and then endorse the writer's key.
func (w *Writer) handOver(ctx context.Context) error {
	_, notBefore, err := w.readKeyHistory(ctx, io.NewSectionReader(w.manifest, 0, w.size))
	if err != nil {
		return err
	}
	key := w.key
	w.key = w.Previous
	err = w.finish(false)
	w.key = key
	if err != nil {
		return err
	}
	e := &archive.Entry{Op: archive.OpKey, Key: w.publicKey(), Prev: w.last.Hash, Time: notBefore}
	e.Endorse(w.id, w.Previous)
	if err := w.record(e); err != nil {
		return err
	}
	w.log.Info(fmt.Sprintf("%s has endorsed %s, and is retired; previous_signing_key_file is no longer needed", archive.DescribeKey(e.EndorsedBy), archive.DescribeKey(e.Key)))
	return nil
}
