package checkpoint

import (
	"bytes"
	"cmp"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/coverage"
)

// Known visits, in order, the tenant's records with a time in the range. visit runs
// within a transaction, so it must be quick and must not use the store.
func (s *Store) Known(tenantID string, r coverage.Range, visit func(key RecordKey, count int)) error {
	return s.view(func(t *txn) error { return t.seenCounts(tenantID).each(r, visit) })
}

func (ct countTable) each(r coverage.Range, visit func(key RecordKey, count int)) error {
	end := appendSecond(nil, r.To)
	return ct.scan(r.From, func(key RecordKey, count int) bool {
		within := bytes.Compare(key[:], end) < 0
		if within {
			visit(key, count)
		}
		return within
	})
}

// CountKnown returns how many of the records have been shipped.
func (s *Store) CountKnown(tenantID string, records []audit.Record) (known int, err error) {
	c := countPage(records)
	err = s.view(func(t *txn) error {
		for i, key := range c.keys {
			_, entries, err := t.seenCounts(tenantID).chunkFor(key)
			if err != nil {
				return err
			}
			known += min(countIn(entries, key), int(c.counts[i]))
		}
		return nil
	})
	return known, err
}

// LatestKnown returns the time of the tenant's last record before a time, or zero.
func (s *Store) LatestKnown(tenantID string, before time.Time) (latest time.Time, err error) {
	err = s.view(func(t *txn) error {
		ct := t.seenCounts(tenantID)
		// The chunk in which that time belongs may hold only later entries, so
		// begin at the end of the one before.
		var from time.Time
		cursor := ct.table.bucket.Cursor()
		cursor.Seek(ct.chunkKey(appendSecond(nil, before)))
		if key, _ := cursor.Prev(); len(key) == len(ct.prefix)+keySize && bytes.HasPrefix(key, ct.prefix) {
			if end := RecordKey(key[len(ct.prefix):]).Time(); end.Before(before) {
				from = end
			}
		}
		return ct.scan(from, func(key RecordKey, _ int) bool {
			if !key.Time().Before(before) {
				return false
			}
			latest = key.Time()
			return true
		})
	})
	return latest, err
}

// HasMisdated reports whether any of the tenant's records has no time, or one far from the query that returned it.
func (s *Store) HasMisdated(tenantID string) (found bool, err error) {
	err = s.view(func(t *txn) error {
		undatedErr := t.seenCounts(tenantID).each(coverage.SecondOf(time.Time{}), func(RecordKey, int) { found = true })
		return cmp.Or(undatedErr, t.misdatedCounts(tenantID).scan(time.Time{}, func(RecordKey, int) bool {
			found = true
			return false
		}))
	})
	return found, err
}
