package checkpoint

import (
	"errors"
	"os"

	"auditshipper/internal/platform/durable"
)

func (s *Store) sparePath() string { return s.realPath() + ".new" }

// renamingDisk is the real file system with a rename of our own.
type renamingDisk struct {
	durable.OS
	rename func(from, to string) error
}

func (d renamingDisk) Rename(from, to string) error { return d.rename(from, to) }

// replaceFile fills a new file and has rename put it in place. Whenever that took place,
// the store goes on with the new file, even if there is an error.
func (s *Store) replaceFile(fill func(*database) error, rename func(from, to string) error) error {
	spare := s.sparePath()
	_ = os.Remove(spare)
	next, err := openDatabase(spare, os.O_CREATE|os.O_EXCL)
	if err != nil {
		_ = os.Remove(spare)
		return err
	}
	previous, renamed := s.db, false
	// Under one lock, so that Lost never sees the new name with the old file.
	renameAndSwap := func(from, to string) error {
		s.swap.Lock()
		defer s.swap.Unlock()
		err := rename(from, to)
		if err == nil {
			s.db = next
		}
		return err
	}
	err = errors.Join(fill(next), next.watch())
	if err == nil {
		renamed, err = durable.Publish(renamingDisk{rename: renameAndSwap}, spare, s.realPath())
	}
	if !renamed {
		return errors.Join(err, next.Close(), os.Remove(spare))
	}
	if previous != nil {
		err = errors.Join(err, previous.Close())
	}
	return err
}

// rewrite moves the state's live pages to a new file. Only the writer may call it.
func (s *Store) rewrite(rename func(from, to string) error) error {
	if err := s.restoreFolders(); err != nil {
		return err
	}
	return s.replaceFile(func(into *database) error {
		return s.view(func(t *txn) error { return compact(into.DB, t.tx) })
	}, rename)
}
