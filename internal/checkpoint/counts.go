package checkpoint

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/coverage"
)

// KeyOf returns the key by which the record is counted.
func KeyOf(record *audit.Record) (key RecordKey) {
	appendSecond(key[:0], record.Time)
	copy(key[secondSize:], record.Fingerprint[:])
	return key
}

// Time is the record's second, or zero where it has none.
func (k RecordKey) Time() time.Time {
	second := int64(k[0])<<32 | int64(binary.BigEndian.Uint32(k[1:]))
	return time.Unix(second+time.Time{}.Unix(), 0).UTC()
}

// Prefix is the first 64 bits of the record's fingerprint.
func (k RecordKey) Prefix() uint64 { return binary.BigEndian.Uint64(k[secondSize:]) }

// Counts says how often each record is there.
type Counts map[RecordKey]int

// Total counts the records with all their copies.
func (c Counts) Total() (total int) {
	for _, count := range c {
		total += count
	}
	return total
}

// Count adds records that one query returned together to a tally, as Add would
// count them, and spools nothing.
func (s *Store) Count(tally Tally, records []audit.Record) *Added {
	c := countPage(records)
	return &Added{Pending: s.submit(0, func(t *txn) error {
		_, err := tally.counts(t).raise(c)
		return err
	})}
}

// Collected returns a tenant's counts for the whole seconds from one time up to
// another. Records with no time lie at the zero time.
func (s *Store) Collected(tenantID string, from, to time.Time) (counts Counts, err error) {
	err = s.view(func(t *txn) error {
		counts, err = t.seenCounts(tenantID).between(from, to)
		return err
	})
	return counts, err
}

// Tallied is Collected for a tally.
func (s *Store) Tallied(tally Tally, from, to time.Time) (counts Counts, err error) {
	err = s.view(func(t *txn) error {
		counts, err = tally.counts(t).between(from, to)
		return err
	})
	return counts, err
}

// TalliedDays lists, in order, the UTC days on which the tally has a record.
func (s *Store) TalliedDays(tally Tally) (days []time.Time, err error) {
	err = s.view(func(t *txn) error {
		return tally.counts(t).scan(time.Time{}, func(key RecordKey, _ int) bool {
			if day := key.Time().Truncate(24 * time.Hour); len(days) == 0 || day.After(days[len(days)-1]) {
				days = append(days, day)
			}
			return true
		})
	})
	return days, err
}

func (ct countTable) between(from, to time.Time) (Counts, error) {
	counts := Counts{}
	return counts, ct.each(coverage.Range{From: from, To: to}, func(key RecordKey, count int) { counts[key] = count })
}

func countIn(entries []byte, key RecordKey) int {
	for entry := range slices.Chunk(entries, entrySize) {
		if RecordKey(entry) == key {
			return int(binary.BigEndian.Uint32(entry[keySize:]))
		}
	}
	return 0
}

// scan visits the entries from a second on, until visit returns false.
func (ct countTable) scan(from time.Time, visit func(RecordKey, int) bool) error {
	first := appendSecond(nil, from)
	return ct.table.scan(ct.prefix, ct.chunkKey(first), func(_, entries []byte) (bool, error) {
		for entry := range slices.Chunk(entries, entrySize) {
			if bytes.Compare(entry, first) >= 0 && !visit(RecordKey(entry), int(binary.BigEndian.Uint32(entry[keySize:]))) {
				return false, nil
			}
		}
		return true, nil
	})
}
