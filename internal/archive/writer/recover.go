package writer

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/platform/durable"
)

// resume takes up the chain where it ends, whatever became of the last writer.
func (w *Writer) resume(ctx context.Context, size int64) error {
	end, err := w.reader.ReadManifestEnd(w.manifest, size)
	if err == nil {
		err = w.mayContinueAfter(ctx, w.manifest, end)
	}
	if err != nil {
		return err
	}
	if pending := archive.PendingEntry(end.Tail, end.Last); pending != nil {
		if _, err := w.recoverFrames(pending.Frames, false); err != nil {
			return err
		}
	}
	if len(end.Tail) > 0 {
		if err := w.manifest.Truncate(end.Size); err != nil {
			return err
		}
	}
	// A line can be readable and yet not stored, after a kill or a failed sync.
	if err := writeAndSync(w.manifest, end.Line, end.Size-int64(len(end.Line))); err != nil {
		return err
	}
	if err := durable.SyncNames(w.folder.Disk, w.folder.Path(archive.ManifestName)); err != nil {
		return err
	}
	w.last, w.size, w.id, w.index = end.Last, end.Size, scan.ReadHeader(w.manifest).ID, newIDIndex(w)
	if w.last == nil {
		w.id = rand.Text()
		return w.record(&archive.Entry{Op: archive.OpCreate, ID: w.id, Key: w.publicKey()})
	}
	if w.mustHandOver(w.last) {
		return w.handOver(ctx)
	}
	sameKey := w.last.SignedBy(w.publicKey())
	if err := w.finish(!sameKey); err != nil || sameKey {
		return err
	}
	w.log.Warn("the archive's signing key has changed with no endorsement; `verify --public-key` needs each key that it has had, and fails if it was ever unsigned")
	return nil
}

// finish completes or undoes the change that the last entry announces, if any.
// The commit also carries a change of key, since the old key cannot sign it.
func (w *Writer) finish(newKey bool) (err error) {
	next := &archive.Entry{Op: archive.OpCommit}
	switch w.last.Op {
	case archive.OpAppend:
		next.Dropped, err = w.recoverFrames(w.last.Frames, true)
	case archive.OpExpire:
		err = w.removeBefore(w.last.KeptFrom)
	case archive.OpRepair:
		err = w.finishRepairs(w.last.Repairs)
	default:
		if !newKey {
			return nil
		}
	}
	if err != nil {
		return err
	}
	if newKey {
		next.Op, next.Key = archive.OpKey, w.publicKey()
	}
	return w.record(next)
}

// recoverFrames keeps the announced frames that are whole, if it may, and takes
// back the rest, whose events the spool still has. It returns the files of those.
func (w *Writer) recoverFrames(frames []archive.Frame, mayKeep bool) (dropped []string, err error) {
	var named []string
	for _, f := range frames {
		// Only a new file adds its tenant to the month index, so it is kept only with that line.
		kept, err := w.recoverFrame(f, mayKeep && w.isInMonthIndex(f, frames))
		if err != nil {
			return nil, err
		}
		if !kept {
			dropped = append(dropped, f.File)
		}
		if _, err := w.folder.Disk.Stat(filepath.Dir(w.folder.Path(f.File))); err == nil {
			named = append(named, w.folder.Path(f.File))
		}
	}
	return dropped, durable.SyncNames(w.folder.Disk, named...)
}

func (w *Writer) recoverFrame(f archive.Frame, mayKeep bool) (kept bool, err error) {
	file, size, err := w.folder.OpenFile(f.File, os.O_RDWR)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer file.Close()
	content, fault, err := w.folder.LoadFrame(f, nil)
	switch {
	case err != nil:
		return false, err
	case fault == nil && mayKeep:
		return true, writeAndSync(file, content, f.Offset)
	case size < f.Offset:
		return false, nil // No crash does that, nor the next, so they stay for verify to find.
	case size > f.End() || w.folder.IsForged(f):
		return true, nil
	case f.Offset == 0:
		return false, w.folder.Disk.Remove(w.folder.Path(f.File))
	}
	if err := file.Truncate(f.Offset); err != nil {
		return false, err
	}
	return false, file.Sync()
}
