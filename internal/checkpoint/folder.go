package checkpoint

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"

	"auditshipper/internal/platform/durable"
	"auditshipper/internal/platform/filelock"
)

// lockFolder makes and locks the folder, unless this store holds its lock.
func (s *Store) lockFolder(dir string) error {
	if err := durable.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	if s.lock != nil && sameFile(s.lock, folder) {
		return folder.Close()
	}
	if err := filelock.Try(folder.Fd()); err != nil {
		_ = folder.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return ErrLocked
		}
		return err
	}
	if s.lock != nil {
		_ = s.lock.Close()
	}
	s.lock = folder
	return nil
}

func sameFile(a, b *os.File) bool {
	first, firstErr := a.Stat()
	second, secondErr := b.Stat()
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

// restoreFolders makes and locks again what was removed on the way to the state's file.
func (s *Store) restoreFolders() error {
	if err := s.lockFolder(followLinks(filepath.Dir(s.path))); err != nil {
		return err
	}
	return durable.MkdirAll(filepath.Dir(s.realPath()), 0o700)
}

// realPath follows a link, so that a replaced file stays on the disk that the user chose.
func (s *Store) realPath() string { return followLinks(s.path) }

// followLinks is filepath.EvalSymlinks that also follows a link to something that was removed.
func followLinks(path string) string {
	const maxLinks = 40
	missing := ""
	for links := 0; links < maxLinks && path != filepath.Dir(path); {
		if found, err := filepath.EvalSymlinks(path); err == nil {
			return filepath.Join(found, missing)
		}
		target, err := os.Readlink(path)
		switch {
		case err != nil:
			path, missing = filepath.Dir(path), filepath.Join(filepath.Base(path), missing)
		case filepath.IsAbs(target):
			path, links = filepath.Clean(target), links+1
		default:
			path, links = filepath.Join(followLinks(filepath.Dir(path)), target), links+1
		}
	}
	return filepath.Join(path, missing)
}
