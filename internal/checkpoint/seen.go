package checkpoint

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"hash/crc32"
	"slices"
	"time"

	"auditshipper/internal/audit"
)

const (
	secondSize = 5
	keySize    = secondSize + 16
	entrySize  = keySize + 4
	// chunkEntries keeps a chunk near the size of a page.
	chunkEntries = 156
)

// RecordKey is a record's second, so that writes stay local, and then the first
// half of its fingerprint.
type RecordKey [keySize]byte

// lastKey is greater than any record's.
var lastKey = bytes.Repeat([]byte{0xFF}, keySize)

// secondOf counts from the year 1, so that "no time" is 0.
func secondOf(t time.Time) uint64 { return uint64(t.Unix() - time.Time{}.Unix()) }

func appendSecond(dst []byte, t time.Time) []byte {
	second := secondOf(t)
	return binary.BigEndian.AppendUint32(append(dst, byte(second>>32)), uint32(second))
}

// pageCounts counts the fingerprints of records that came together, in the order of their keys.
type pageCounts struct {
	keys   []RecordKey
	counts []uint32
	// places has an entry for each record, in the answer's order.
	places []place
}

type place struct {
	// key is the index into keys; occurrence counts from 1 within the answer.
	key, occurrence uint32
}

func countPage(records []audit.Record) pageCounts {
	type sortable struct {
		second, high, low uint64
		index             int
	}
	order := make([]sortable, len(records))
	for i := range records {
		fingerprint := &records[i].Fingerprint
		order[i] = sortable{secondOf(records[i].Time), binary.BigEndian.Uint64(fingerprint[:]), binary.BigEndian.Uint64(fingerprint[8:]), i}
	}
	slices.SortFunc(order, func(a, b sortable) int {
		if a.second != b.second {
			return cmp.Compare(a.second, b.second)
		}
		return cmp.Or(cmp.Compare(a.high, b.high), cmp.Compare(a.low, b.low), a.index-b.index)
	})
	c := pageCounts{keys: make([]RecordKey, 0, len(records)), counts: make([]uint32, 0, len(records)), places: make([]place, len(records))}
	for _, sorted := range order {
		key := KeyOf(&records[sorted.index])
		if len(c.keys) == 0 || c.keys[len(c.keys)-1] != key {
			c.keys, c.counts = append(c.keys, key), append(c.counts, 0)
		}
		last := len(c.keys) - 1
		c.counts[last]++
		c.places[sorted.index] = place{uint32(last), c.counts[last]}
	}
	return c
}

// countTable says how many copies of each record have been seen. A bbolt key for each would
// take three times the room, so sorted entries are packed into chunks.
// A chunk holds the entries up to and including its own key, and the last chunk has lastKey.
type countTable struct {
	table  table
	prefix []byte
}

// seenCounts holds the records of a tenant that have been shipped.
func (t *txn) seenCounts(tenantID string) countTable {
	return countTable{t.table(countsTable), tenantPrefix(tenantID)}
}

// misdatedCounts holds the known records that came from a query which their time lies outside.
func (t *txn) misdatedCounts(tenantID string) countTable {
	return countTable{t.table(misdatedTable), tenantPrefix(tenantID)}
}

func (ct countTable) chunkKey(upTo []byte) []byte { return slices.Concat(ct.prefix, upTo) }

// chunkFor returns the chunk in which the key belongs.
func (ct countTable) chunkFor(key RecordKey) (upTo, entries []byte, err error) {
	found, entries, err := ct.table.seek(ct.chunkKey(key[:]))
	if upTo, ours := bytes.CutPrefix(found, ct.prefix); ours || err != nil {
		return upTo, entries, err
	}
	return lastKey, nil, nil
}

// raise lifts each count to the page's where that is higher, and returns the
// counts as they were.
func (ct countTable) raise(c pageCounts) ([]uint32, error) {
	before := make([]uint32, len(c.keys))
	var merged []byte
	for i := 0; i < len(c.keys); {
		upTo, entries, err := ct.chunkFor(c.keys[i])
		if err != nil {
			return nil, err
		}
		merged = slices.Grow(merged[:0], len(entries)+(len(c.keys)-i)*entrySize)
		raised := false
		for ; i < len(c.keys) && bytes.Compare(c.keys[i][:], upTo) <= 0; i++ {
			key := c.keys[i][:]
			lower := 0
			for lower < len(entries) && bytes.Compare(entries[lower:lower+keySize], key) < 0 {
				lower += entrySize
			}
			merged, entries = append(merged, entries[:lower]...), entries[lower:]
			if bytes.HasPrefix(entries, key) {
				before[i], entries = binary.BigEndian.Uint32(entries[keySize:]), entries[entrySize:]
			}
			raised = raised || c.counts[i] > before[i]
			merged = binary.BigEndian.AppendUint32(append(merged, key...), max(before[i], c.counts[i]))
		}
		if raised {
			merged = append(merged, entries...)
			if err := ct.store(upTo, merged); err != nil {
				return nil, err
			}
		}
	}
	return before, nil
}

// store writes a chunk, in parts if it has grown too long. They are even, except
// at the table's end: time moves on, so room left there would never be used.
func (ct countTable) store(upTo, entries []byte) error {
	for parts := (len(entries)/entrySize + chunkEntries - 1) / chunkEntries; parts > 0; parts-- {
		size := len(entries) / entrySize / parts * entrySize
		key := upTo
		if parts > 1 {
			if bytes.Equal(upTo, lastKey) {
				size = chunkEntries * entrySize
			}
			key = entries[size-entrySize:][:keySize]
		}
		chunk := append(make([]byte, 0, size+crc32.Size), entries[:size]...)
		if err := ct.table.put(ct.chunkKey(key), chunk); err != nil {
			return err
		}
		entries = entries[size:]
	}
	return nil
}
