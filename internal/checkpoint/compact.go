package checkpoint

import (
	bolt "go.etcd.io/bbolt"
	"go.uber.org/zap"

	"auditshipper/internal/platform/durable"
)

// shrinkIfWasteful gives back the room that a drained spool took, since bbolt
// never shrinks a file.
func (s *Store) shrinkIfWasteful() {
	if s.onCopy() || s.lostAt(s.path) != nil {
		return
	}
	const minWaste = 2 << 20
	waste := int64(s.db.Stats().FreeAlloc)
	var size int64
	err := s.view(func(t *txn) error {
		size = t.tx.Size()
		return nil
	})
	if err != nil || s.spoolBytes.Load() > 0 || waste < minWaste || waste < size/3 {
		return
	}
	if err := s.rewrite(s.renameOverOwnFile); err != nil {
		s.log.Debug("could not shrink the state", zap.Error(err))
	}
}

func (s *Store) renameOverOwnFile(from, to string) error {
	return durable.RenameOver(from, to, s.lostAt)
}

// compact stands in for bolt.Compact, which begins its own transaction on the source,
// and so could hang where database.transact does not.
func compact(into *bolt.DB, from *bolt.Tx) error {
	// bbolt would otherwise grow the file 16 MiB at a time, to the last step.
	usual := into.AllocSize
	into.AllocSize = 0
	defer func() { into.AllocSize = usual }()
	return from.ForEach(func(name []byte, bucket *bolt.Bucket) error { return copyBucket(into, name, bucket) })
}

func copyBucket(into *bolt.DB, name []byte, from *bolt.Bucket) error {
	const maxCommitBytes = 8 << 20
	cursor := from.Cursor()
	key, value := cursor.First()
	for {
		err := into.Update(func(tx *bolt.Tx) error {
			bucket, err := tx.CreateBucketIfNotExists(name)
			if err != nil {
				return err
			}
			bucket.FillPercent = 1
			for size := 0; key != nil && size < maxCommitBytes; key, value = cursor.Next() {
				if err := bucket.Put(key, value); err != nil {
					return err
				}
				size += len(key) + len(value)
			}
			return bucket.SetSequence(from.Sequence())
		})
		if err != nil || key == nil {
			return err
		}
	}
}
