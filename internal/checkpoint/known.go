package checkpoint

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/coverage"
)

// Standing says what a known record's absence from an answer means.
type Standing int

const (
	// Expected records have changed or been removed if they are absent.
	Expected Standing = iota
	// Overtaken ones are expected too, but their new form may be known already.
	Overtaken
	// Aside ones are not expected in an answer for their own second.
	Aside
)

// Known visits, in order, the tenant's records with a time in the range. visit runs
// within a transaction, so it must be quick and must not use the store.
func (s *Store) Known(tenantID string, r coverage.Range, visit func(key RecordKey, count int, standing Standing)) error {
	return s.view(func(t *txn) error {
		aside, err := t.asideLedger(tenantID).between(r.From, r.To)
		if err != nil {
			return err
		}
		overtaken, err := t.overtakenIn(tenantID, r)
		if err != nil {
			return err
		}
		standings := map[RecordKey]Standing{}
		for _, key := range overtaken {
			standings[key] = Overtaken
		}
		for key := range aside {
			standings[key] = Aside
		}
		end := appendSecond(nil, r.To)
		return t.tenantLedger(tenantID).scan(r.From, func(key RecordKey, count int) bool {
			if bytes.Compare(key[:], end) >= 0 {
				return false
			}
			visit(key, count, standings[key])
			return true
		})
	})
}

// SetAside notes that the records have changed, so that their absence is not
// taken for another change, nor for a removal.
func (s *Store) SetAside(tenantID string, records Counts) error {
	c := census{keys: slices.SortedFunc(maps.Keys(records), func(a, b RecordKey) int { return bytes.Compare(a[:], b[:]) })}
	for _, key := range c.keys {
		c.counts = append(c.counts, uint32(records[key]))
	}
	return s.update(func(t *txn) error {
		if _, err := t.asideLedger(tenantID).raise(c); err != nil {
			return err
		}
		return t.clearOvertaken(tenantID, c.keys)
	})
}

// LatestKnown returns the time of the tenant's last record before a time, or zero.
func (s *Store) LatestKnown(tenantID string, before time.Time) (latest time.Time, err error) {
	err = s.view(func(t *txn) error {
		l := t.tenantLedger(tenantID)
		// The chunk in which that time belongs may hold only later entries, so
		// begin at the end of the one before.
		var from time.Time
		cursor := l.table.bucket.Cursor()
		cursor.Seek(l.chunkKey(appendSecond(nil, before)))
		if key, _ := cursor.Prev(); len(key) == len(l.prefix)+keySize && bytes.HasPrefix(key, l.prefix) {
			if end := RecordKey(key[len(l.prefix):]).Time(); end.Before(before) {
				from = end
			}
		}
		return l.scan(from, func(key RecordKey, _ int) bool {
			if !key.Time().Before(before) {
				return false
			}
			latest = key.Time()
			return true
		})
	})
	return latest, err
}
