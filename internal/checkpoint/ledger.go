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

// census is the fingerprints of one answer, counted and in the order of their keys.
type census struct {
	keys   []RecordKey
	counts []uint32
	// places has an entry for each record, in the answer's order.
	places []place
}

type place struct {
	// key is the index into keys; occurrence counts from 1 within the answer.
	key, occurrence uint32
}

func takeCensus(records []audit.Record) census {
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
	c := census{keys: make([]RecordKey, 0, len(records)), counts: make([]uint32, 0, len(records)), places: make([]place, len(records))}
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

// ledger maps count keys to counts. A bbolt key for each would take three times
// the room, so sorted entries are packed into chunks. A chunk holds the entries
// up to and including its own key, and the last chunk has lastKey.
type ledger struct {
	table  table
	prefix []byte
}

func (t *txn) tenantLedger(tenantID string) ledger {
	return ledger{t.table(countsTable), tenantPrefix(tenantID)}
}

// strayLedger holds the known records that came from a query which their time lies outside.
func (t *txn) strayLedger(tenantID string) ledger {
	return ledger{t.table(straysTable), tenantPrefix(tenantID)}
}

func (l ledger) chunkKey(upTo []byte) []byte { return slices.Concat(l.prefix, upTo) }

// chunkFor returns the chunk in which the key belongs.
func (l ledger) chunkFor(key RecordKey) (upTo, entries []byte, err error) {
	found, entries, err := l.table.seek(l.chunkKey(key[:]))
	if upTo, ours := bytes.CutPrefix(found, l.prefix); ours || err != nil {
		return upTo, entries, err
	}
	return lastKey, nil, nil
}

// raise lifts each count to the census's where that is higher, and returns the
// counts as they were.
func (l ledger) raise(c census) ([]uint32, error) {
	before := make([]uint32, len(c.keys))
	var merged []byte
	for i := 0; i < len(c.keys); {
		upTo, entries, err := l.chunkFor(c.keys[i])
		if err != nil {
			return nil, err
		}
		merged = merged[:0]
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
			if err := l.store(upTo, merged); err != nil {
				return nil, err
			}
		}
	}
	return before, nil
}

// store writes a chunk, in parts if it has grown too long. They are even, except
// at the ledger's end: time moves on, so room left there would never be used.
func (l ledger) store(upTo, entries []byte) error {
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
		if err := l.table.put(l.chunkKey(key), chunk); err != nil {
			return err
		}
		entries = entries[size:]
	}
	return nil
}
