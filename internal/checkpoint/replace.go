package checkpoint

import (
	"errors"
	"os"
	"path/filepath"

	bolt "go.etcd.io/bbolt"
	"go.uber.org/zap"

	"auditshipper/internal/platform/durable"
)

// realPath follows a link, so that a replaced file stays on the disk that the user chose.
func (s *Store) realPath() string {
	if target, err := filepath.EvalSymlinks(s.path); err == nil {
		return target
	}
	return s.path
}

func (s *Store) sparePath() string { return s.realPath() + ".new" }

// replaceFile fills a new file and renames it into place. It returns the open
// file whenever the rename took place.
func (s *Store) replaceFile(fill func(*bolt.DB) error) (*bolt.DB, error) {
	spare := s.sparePath()
	_ = os.Remove(spare)
	db, err := bolt.Open(spare, 0o600, boltOptions())
	if err != nil {
		return nil, err
	}
	renamed := false
	err = fill(db)
	if err == nil {
		renamed, err = durable.Publish(durable.OS{}, spare, s.realPath())
	}
	if !renamed {
		return nil, errors.Join(err, db.Close(), os.Remove(spare))
	}
	return db, err
}

// shrinkIfWasteful gives back the room that a drained spool took, since bbolt
// never shrinks a file.
func (s *Store) shrinkIfWasteful() {
	const minWaste = 2 << 20
	stats := s.db.Stats()
	waste := int64(stats.FreeAlloc)
	var size int64
	err := s.view(func(t *txn) error {
		size = t.tx.Size()
		return nil
	})
	if err != nil || s.spoolBytes.Load() > 0 || waste < minWaste || waste < size/3 {
		return
	}
	err = s.guard(func() error {
		smaller, err := s.replaceFile(func(db *bolt.DB) error { return compact(db, s.db) })
		if smaller == nil {
			return err
		}
		s.swap.Lock()
		defer s.swap.Unlock()
		err = errors.Join(err, s.db.Close())
		s.db = smaller
		return err
	})
	if err != nil {
		s.log.Debug("could not shrink the state", zap.Error(err))
	}
}

func compact(into, from *bolt.DB) error {
	// bbolt would otherwise grow the file 16 MiB at a time, to the last step.
	usual := into.AllocSize
	into.AllocSize = 0
	defer func() { into.AllocSize = usual }()
	return bolt.Compact(into, from, 8<<20)
}
