package file

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"go.uber.org/zap"

	"auditshipper/internal/platform/durable"
)

// recoverShare finds out how far an earlier attempt got, and makes that much
// durable. It keeps the mark if appending can go on there, and else drops it.
// It never needs the new note to be saved, so a crash in it does no harm.
func (s *sink) recoverShare(ctx context.Context, share *share, folders *folders) error {
	share.present = 0
	found, err := s.recoverInPlace(share)
	switch {
	case errors.Is(err, fs.ErrPermission):
		s.log.Warn("cannot confirm the lines of an interrupted batch, so they may repeat", zap.Error(err))
		share.leave(0)
	case err != nil && !errors.Is(err, errMoved):
		return err
	case !found.anchored, share.mark.Offset == 0 && found.matched == 0:
		// At offset 0, a file that was truncated looks like one never written to.
		kept, err := s.recoverRotated(ctx, share, folders)
		if err != nil {
			return err
		}
		s.log.Debug("looked for an interrupted batch in rotated files", zap.String("path", share.path), zap.Int("bytes_found", kept))
		share.leave(kept)
	case found.atEnd, found.matched == len(share.expected()):
		share.present = found.matched
	default:
		s.log.Warn("the file holds foreign bytes where a batch was interrupted; going on behind them",
			zap.String("path", share.path), zap.Int64("offset", share.mark.Offset+int64(found.matched)))
		share.leave(lineStart(share.expected(), found.matched))
	}
	return nil
}

// leave drops the mark, given that kept bytes of whole lines are safe there.
func (s *share) leave(kept int) {
	elsewhere := s.mark.Elsewhere + kept
	if s.mark.Separate && kept > 0 {
		elsewhere--
	}
	s.mark = mark{Elsewhere: elsewhere, ElsewhereSum: sum(s.lines()[:elsewhere])}
}

func (s *sink) recoverInPlace(share *share) (comparison, error) {
	file, err := s.openAs(share.path, share.mark.File, os.O_RDWR)
	if err != nil {
		return comparison{}, err
	}
	defer release(file)
	found, err := compareFile(file, share)
	if err != nil || found.matched == 0 {
		return found, err
	}
	if err := s.makeDurable(share.path, file, share, found.matched); err != nil {
		return comparison{}, err
	}
	return found, nil
}

// makeDurable makes the first n expected bytes durable at the mark's offset. It
// writes them over themselves, which no reader can notice, because a sync that
// failed, perhaps in an earlier process, leaves bytes that can be read but
// that no later sync stores.
func (s *sink) makeDurable(path string, file durable.File, share *share, n int) error {
	if _, err := file.WriteAt(share.expected()[:n], share.mark.Offset); err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	// After a truncation just now, the write would have left a hole for an anchor.
	if found, err := compareFile(file, share); err != nil {
		return err
	} else if found.matched < n {
		return errMoved
	}
	return s.confirm(path, file, share.mark.Offset+int64(n))
}
