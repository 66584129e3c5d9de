package checkpoint

import (
	"fmt"
	"strconv"
	"time"

	bolt "go.etcd.io/bbolt"

	"auditshipper/internal/coverage"
)

// tablesOfFormat1 leads tableNames.
const tablesOfFormat1 = 8

// migrate brings a state of format 1 up to date. It is one transaction, so a
// crash leaves the one format or the other.
func (s *Store) migrate() error {
	err := s.db.Update(func(tx *bolt.Tx) error {
		if err := initializeTables(tx, tableNames[tablesOfFormat1:]); err != nil {
			return err
		}
		if err := newTxn(tx).countDeadBytes(); err != nil {
			return err
		}
		return newTxn(tx).deriveCoverage()
	})
	if err != nil {
		return fmt.Errorf("migrating it to format %d: %w", FormatVersion, err)
	}
	s.log.Info("migrated the state, which an earlier auditshipper can no longer open")
	return nil
}

func initializeTables(tx *bolt.Tx, names []string) error {
	for _, name := range names {
		if _, err := tx.CreateBucket([]byte(name)); err != nil {
			return err
		}
	}
	meta, err := tx.CreateBucketIfNotExists([]byte(metaBucket))
	if err != nil {
		return err
	}
	return meta.Put([]byte(formatKey), []byte(strconv.Itoa(FormatVersion)))
}

// deriveCoverage counts the range from start to the mark as read.
func (t *txn) deriveCoverage() error {
	tenants, err := t.tenants()
	if err != nil {
		return err
	}
	for id, tenant := range tenants {
		tenant.Polled = tenant.Mark
		tenant.Read.All = coverage.SetOf(coverage.Range{From: tenant.Scope.Start.Truncate(time.Second), To: tenant.Mark})
		if err := putJSON(t.table(tenantsTable), id, tenant); err != nil {
			return err
		}
	}
	return nil
}
