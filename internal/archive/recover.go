package archive

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"auditshipper/internal/platform/durable"
)

// resume takes up the chain where it ends, whatever became of the last writer.
func (w *Writer) resume(size int64) error {
	end, err := w.readEnding(w.manifest, size)
	if err == nil {
		err = w.admit(end.last)
	}
	if err != nil {
		return err
	}
	if seals := pendingSeals(end.tail, end.last); seals != nil {
		if _, err := w.settleFrames(seals.Frames, false); err != nil {
			return err
		}
	}
	if len(end.tail) > 0 {
		if err := w.manifest.Truncate(end.size); err != nil {
			return err
		}
	}
	// A line can be readable and yet not stored, after a kill or a failed sync.
	if err := writeAndSync(w.manifest, end.line, end.size-int64(len(end.line))); err != nil {
		return err
	}
	if err := durable.SyncNames(w.disk, w.path(ManifestName)); err != nil {
		return err
	}
	w.last, w.size, w.id, w.index = end.last, end.size, beginningOf(w.manifest).ID, newIndex(w.folder, w.log)
	if w.last == nil {
		w.id = rand.Text()
		return w.record(&entry{Op: opCreate, ID: w.id, Key: w.publicKey()})
	}
	sameKey := w.last.signedBy(w.publicKey())
	if err := w.finish(!sameKey); err != nil || sameKey {
		return err
	}
	w.log.Warn("the archive's signing key has changed; `verify --public-key` needs each key that it has had, and fails if it was ever unsigned")
	return nil
}

// finish completes or undoes the change that the last entry announces, if any.
// The commit also carries a change of key, since the old key cannot sign it.
func (w *Writer) finish(newKey bool) (err error) {
	next := &entry{Op: opCommit}
	switch w.last.Op {
	case opAppend:
		next.Dropped, err = w.settleFrames(w.last.Frames, true)
	case opExpire:
		err = w.removeBefore(w.last.before)
	case opRepair:
		err = w.settleRepairs(w.last.Repairs)
	default:
		if !newKey {
			return nil
		}
	}
	if err != nil {
		return err
	}
	if newKey {
		next.Op, next.Key = opKey, w.publicKey()
	}
	return w.record(next)
}

// settleFrames keeps the announced frames that are whole, if it may, and takes
// back the rest, whose events the spool still has. It returns the files of those.
func (w *Writer) settleFrames(frames []Frame, mayKeep bool) (dropped []string, err error) {
	var named []string
	for _, f := range frames {
		// Only a new file enrols its tenant, so a roster that is taken back would stay short.
		kept, err := w.settleFrame(f, mayKeep && w.isEnrolled(f, frames))
		if err != nil {
			return nil, err
		}
		if !kept {
			dropped = append(dropped, f.File)
		}
		if _, err := w.disk.Stat(filepath.Dir(w.path(f.File))); err == nil {
			named = append(named, w.path(f.File))
		}
	}
	return dropped, durable.SyncNames(w.disk, named...)
}

// isEnrolled reports whether the roster's frame that came with a new file, if any, is whole.
func (w *Writer) isEnrolled(f Frame, announced []Frame) bool {
	for i := len(announced) - 1; f.Offset == 0 && i >= 0 && announced[i].file.kind == rosterFile; i-- {
		if announced[i].file == rosterOf(f.file.Day) {
			_, fault, err := w.loadFrame(announced[i], nil)
			return fault == nil && err == nil
		}
	}
	return true
}

func (w *Writer) settleFrame(f Frame, mayKeep bool) (kept bool, err error) {
	file, size, err := w.openRegular(f.File, os.O_RDWR)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer file.Close()
	content, err := readFrame(file, size, f, nil)
	switch {
	case err == nil && mayKeep:
		return true, writeAndSync(file, content, f.Offset)
	case err != nil && !errors.Is(err, errCut) && !errors.Is(err, errChanged):
		return false, err
	case size < f.Offset:
		return false, nil // No crash does that, nor the next, so they stay for verify to find.
	case size > f.end() || w.isForged(f):
		return true, nil
	case f.Offset == 0:
		return false, w.disk.Remove(w.path(f.File))
	}
	if err := file.Truncate(f.Offset); err != nil {
		return false, err
	}
	return false, file.Sync()
}
