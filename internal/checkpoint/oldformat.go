package checkpoint

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"go.uber.org/zap"

	"auditshipper/internal/platform/durable"
)

// Format is that of the file on disk. It is below FormatVersion only after OpenToLook.
func (s *Store) Format() int { return s.format }

// onCopy reports whether the open file is a temporary copy of an older state.
func (s *Store) onCopy() bool { return s.format != FormatVersion }

func (s *Store) copyPath(format int) string { return fmt.Sprintf("%s.format-%d", s.realPath(), format) }

// CopyPaths lists where migrations keep their copies, whether or not there are any.
func (s *Store) CopyPaths() (paths []string) {
	for format := 1; format < FormatVersion; format++ {
		paths = append(paths, s.copyPath(format))
	}
	return paths
}

// upgrade migrates the real state, once a copy is safe with which the earlier release can go on.
func (s *Store) upgrade(format int) (err error) {
	kept := s.copyPath(format)
	if err := s.keepCopy(kept); err != nil {
		return explained{fmt.Errorf("the state %s has format %d and is left as it is, since the copy that must be kept before migrating it cannot be made at %s: %w; "+
			"this user must be able to write there, and the disk needs room for a second file of the state's size", s.path, format, kept, err)}
	}
	s.db, err = openDatabase(s.path, 0)
	if err != nil {
		return err
	}
	if err := s.migrate(format); err != nil {
		return err
	}
	s.log.Info("migrated the state, which an earlier auditshipper can no longer open; keep the copy for as long as you may want to go back",
		zap.Int("from_format", format), zap.String("copy", kept))
	return nil
}

func (s *Store) keepCopy(path string) error {
	// The state still has the old format, so it supersedes an earlier copy, whose room may be needed.
	_ = os.Remove(path)
	draft, err := os.OpenFile(s.sparePath(), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	err = errors.Join(s.copyTo(draft), draft.Close())
	if err == nil {
		_, err = durable.Publish(durable.OS{}, draft.Name(), path)
	}
	if err != nil {
		_ = os.Remove(draft.Name())
	}
	return err
}

func (s *Store) copyTo(file *os.File) error {
	state, err := os.Open(s.path)
	if err != nil {
		return err
	}
	defer state.Close()
	_, err = io.Copy(file, state)
	return err
}

// openCopy opens a migrated copy in place of the state. It tries the state's own disk
// first, since the folder for temporary files may be small, or in memory.
func (s *Store) openCopy(format int) error {
	s.format = format
	beside := s.openCopyIn(filepath.Dir(s.realPath()), format)
	if _, final := errors.AsType[explained](beside); beside == nil || final {
		return beside
	}
	elsewhere := s.openCopyIn(os.TempDir(), format)
	if elsewhere == nil {
		return nil
	}
	return explained{fmt.Errorf("the state %s has format %d, so this command reads a temporary copy, which can be made neither beside it (%w) nor in %s (%w); "+
		"make room for a file of the state's size, or set TMPDIR to a folder that has it", s.path, format, beside, os.TempDir(), elsewhere)}
}

func (s *Store) openCopyIn(dir string, format int) error {
	file, err := os.CreateTemp(dir, FileName+".temporary-")
	if err != nil {
		return err
	}
	// Without a name, it goes with the process, however that ends.
	if err := errors.Join(os.Remove(file.Name()), s.copyTo(file)); err != nil {
		return errors.Join(err, file.Close())
	}
	s.db, err = newDatabase(file)
	if err != nil {
		return err
	}
	s.db.NoSync = true
	if err := s.migrate(format); err != nil {
		_ = s.db.Close()
		s.db = nil
		return err
	}
	return nil
}
