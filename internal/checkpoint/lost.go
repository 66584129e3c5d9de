package checkpoint

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"go.uber.org/zap"

	"auditshipper/internal/platform/durable"
)

// What can happen to the file of an open state.
var (
	// ErrRemoved means that the path leads to no file. The store goes on working, but
	// nothing of it survives the process until PutBack or Close.
	ErrRemoved = errors.New("removed while in use")
	// ErrReplaced means that the path holds something that this process did not write.
	// Writes fail with it. So do reads, if the open file itself was overwritten or cut.
	ErrReplaced = errors.New("replaced while in use")
)

// Lost is nil while the state's path leads to the open file, as this process left it.
// Otherwise it matches ErrRemoved or ErrReplaced.
func (s *Store) Lost() error {
	s.swap.RLock()
	defer s.swap.RUnlock()
	return s.lostAt(s.path)
}

// lostAt is Lost for the writer or a holder of swap, who expects the open file at path.
func (s *Store) lostAt(path string) error {
	if s.onCopy() {
		return nil
	}
	if s.db.wasOverwritten() {
		return s.replacedError()
	}
	found, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENOTDIR):
		return fmt.Errorf("the state %s was %w", s.path, ErrRemoved)
	case err == nil && !os.SameFile(found, s.db.identity):
		return s.replacedError()
	}
	return nil // Any other failure says nothing about the file.
}

func (s *Store) replacedError() error {
	return fmt.Errorf("the state %s was %w, so nothing more is written to it until a restart", s.path, ErrReplaced)
}

// refuseIfReplaced comes before a write, which would corrupt the other file or be lost.
func (s *Store) refuseIfReplaced() error {
	if err := s.lostAt(s.path); errors.Is(err, ErrReplaced) {
		return err
	}
	return nil
}

// PutBack writes a state whose file was removed to its path again, and goes on with
// that file. In any other case it does nothing.
func (s *Store) PutBack() error {
	if !errors.Is(s.Lost(), ErrRemoved) {
		return nil
	}
	return s.inWriter(s.putBack)
}

// putBack runs in the writer, or after it has stopped.
func (s *Store) putBack() error {
	lost := s.lostAt(s.path)
	if !errors.Is(lost, ErrRemoved) {
		return nil
	}
	if err := s.rewrite(durable.RenameIfFree); err != nil {
		if s.refuseIfReplaced() != nil {
			return nil // Another file came first.
		}
		return fmt.Errorf("%w, and cannot be put back: %w. Let this user write to its folder, on a disk with room, or the next start collects everything again", lost, err)
	}
	s.log.Warn("the state was removed while in use, and has been put back; to start afresh, stop auditshipper before you remove it", zap.String("path", s.path))
	return nil
}
