package checkpoint

import (
	"bytes"
	"slices"
	"time"

	"auditshipper/internal/coverage"
)

// A known record is overtaken when a new one enters its second on a page that lacks
// it. That may be its new form, so its absence accounts for no further record.

// noteOvertaken follows the raising of a census, whose counts were as in before.
func (t *txn) noteOvertaken(intake Intake, c census, before []uint32) error {
	var entered []time.Time
	for i, key := range c.keys {
		// Strays would stretch the scan below over all history.
		if at := key.Time(); before[i] == 0 && !at.IsZero() && (intake.Range.Empty() || !intake.Range.Stray(at)) {
			entered = append(entered, at)
		}
	}
	if len(entered) == 0 {
		return nil
	}
	var overtaken []RecordKey
	shown := c.keys
	err := t.tenantLedger(intake.TenantID).scan(entered[0], func(key RecordKey, _ int) bool {
		for len(entered) > 0 && entered[0].Before(key.Time()) {
			entered = entered[1:]
		}
		for len(shown) > 0 && bytes.Compare(shown[0][:], key[:]) < 0 {
			shown = shown[1:]
		}
		if len(entered) > 0 && entered[0].Equal(key.Time()) && (len(shown) == 0 || shown[0] != key) {
			overtaken = append(overtaken, key)
		}
		return len(entered) > 0
	})
	table, prefix := t.table(overtakenTable), tenantPrefix(intake.TenantID)
	for i := 0; i < len(overtaken) && err == nil; i++ {
		if key := slices.Concat(prefix, overtaken[i][:]); table.bucket.Get(key) == nil {
			err = table.put(key, nil)
		}
	}
	return err
}

func (t *txn) overtakenIn(tenantID string, r coverage.Range) (keys []RecordKey, err error) {
	prefix := tenantPrefix(tenantID)
	err = t.table(overtakenTable).scan(prefix, appendSecond(slices.Clip(prefix), r.From), func(stored, _ []byte) (bool, error) {
		key := RecordKey(stored[len(prefix):])
		within := key.Time().Before(r.To)
		if within {
			keys = append(keys, key)
		}
		return within, nil
	})
	return keys, err
}

func (t *txn) clearOvertaken(tenantID string, keys []RecordKey) (err error) {
	table, prefix := t.table(overtakenTable), tenantPrefix(tenantID)
	for i := 0; i < len(keys) && err == nil; i++ {
		err = table.delete(slices.Concat(prefix, keys[i][:]))
	}
	return err
}

// StillShown says which records a whole answer for the range held, once its pages
// are stored. Those are no longer overtaken.
func (s *Store) StillShown(tenantID string, r coverage.Range, shown func(RecordKey) bool) error {
	var keys []RecordKey
	err := s.view(func(t *txn) (err error) {
		keys, err = t.overtakenIn(tenantID, r)
		return err
	})
	if keys = slices.DeleteFunc(keys, func(key RecordKey) bool { return !shown(key) }); err != nil || len(keys) == 0 {
		return err
	}
	return s.update(func(t *txn) error { return t.clearOvertaken(tenantID, keys) })
}
