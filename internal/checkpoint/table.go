package checkpoint

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"hash/crc32"

	bolt "go.etcd.io/bbolt"
)

// The buckets that hold checksummed values.
const (
	tenantsTable  = "tenants"
	countsTable   = "counts"
	scratchTable  = "scratch"
	spoolTable    = "spool"
	totalsTable   = "totals"
	cursorsTable  = "cursors"
	notesTable    = "notes"
	deadTable     = "dead"
	daysTable     = "days"
	misdatedTable = "strays"
	archivesTable = "archives"
	sealingsTable = "sealings"
)

var tableNames = []string{
	tenantsTable, countsTable, scratchTable, spoolTable, totalsTable, cursorsTable, notesTable, deadTable,
	daysTable, archivesTable, sealingsTable, misdatedTable,
}

// tenantPrefix begins a tenant's keys in the tables that hold many for each.
func tenantPrefix(tenantID string) []byte { return append([]byte(tenantID), 0) }

// damage describes something in the file that cannot be right.
type damage string

func (d damage) Error() string { return string(d) }

// txn is a transaction that knows whether it has anything to commit.
type txn struct {
	tx    *bolt.Tx
	dirty bool
	// cursors holds those that this transaction has read, to be written once.
	cursors map[string]*cachedCursor
	// routes is nil while the state is being opened.
	routes *routes
}

func (s *Store) newTxn(tx *bolt.Tx) *txn {
	t := newTxn(tx)
	t.routes = &s.routes
	return t
}

func newTxn(tx *bolt.Tx) *txn { return &txn{tx: tx, cursors: map[string]*cachedCursor{}} }

// table is a bucket whose values end in a checksum, and whose sequence counts
// its keys. bbolt itself notices neither a changed byte nor a lost key.
type table struct {
	txn    *txn
	name   string
	bucket *bolt.Bucket
}

func (t *txn) table(name string) table { return table{t, name, t.tx.Bucket([]byte(name))} }

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

func (t table) verified(key, stored []byte) ([]byte, error) {
	end := len(stored) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(stored[end:]) != checksum(key, stored[:end]) {
		return nil, damage("a value in " + t.name + " fails its checksum")
	}
	if !t.hasShape(key, stored[:end]) {
		return nil, damage("an entry of " + t.name + " has an impossible length")
	}
	return stored[:end:end], nil
}

// hasShape checks the lengths on which the decoders rely, so that none panics on bad bytes.
func (t table) hasShape(key, value []byte) bool {
	const blockNumberSize = 8
	switch t.name {
	case countsTable, scratchTable, misdatedTable, asideTable:
		return len(value)%entrySize == 0
	case spoolTable:
		return len(key) == blockNumberSize
	case notesTable:
		return len(value) >= blockNumberSize
	}
	return true
}

// get returns nil for a missing key. The value lives as long as the transaction.
func (t table) get(key []byte) ([]byte, error) {
	stored := t.bucket.Get(key)
	if stored == nil {
		return nil, nil
	}
	return t.verified(key, stored)
}

// seek returns the first entry from the key on, or a nil key.
func (t table) seek(from []byte) (key, value []byte, err error) {
	key, stored := t.bucket.Cursor().Seek(from)
	if key == nil {
		return nil, nil, nil
	}
	value, err = t.verified(key, stored)
	return key, value, err
}

// scan visits the entries with the prefix from the given key on, until visit
// returns false. visit may change the table.
func (t table) scan(prefix, from []byte, visit func(key, value []byte) (bool, error)) error {
	for {
		key, value, err := t.seek(from)
		if err != nil || key == nil || !bytes.HasPrefix(key, prefix) {
			return err
		}
		from = after(key)
		if more, err := visit(key, value); err != nil || !more {
			return err
		}
	}
}

// after returns the least key that is greater than the given one.
func after(key []byte) []byte { return append(bytes.Clone(key), 0) }

// put takes over value, and any spare capacity that it has.
func (t table) put(key, value []byte) error {
	t.txn.dirty = true
	if t.bucket.Get(key) == nil {
		if _, err := t.bucket.NextSequence(); err != nil {
			return err
		}
	}
	return t.bucket.Put(key, binary.BigEndian.AppendUint32(value, checksum(key, value)))
}

func (t table) delete(key []byte) error {
	if t.bucket.Get(key) == nil {
		return nil
	}
	t.txn.dirty = true
	if err := t.bucket.SetSequence(t.bucket.Sequence() - 1); err != nil {
		return err
	}
	return t.bucket.Delete(key)
}

func (t table) deletePrefix(prefix []byte) error {
	return t.scan(prefix, prefix, func(key, _ []byte) (bool, error) { return true, t.delete(key) })
}

// getJSON returns the zero value for a missing key.
func getJSON[T any](t table, key string) (T, error) {
	var value T
	text, err := t.get([]byte(key))
	if err != nil || text == nil {
		return value, err
	}
	if err := json.Unmarshal(text, &value); err != nil {
		return value, damage(fmt.Sprintf("%s of %q: %v", t.name, key, err))
	}
	return value, nil
}

// putJSON writes nothing if the value is as stored.
func putJSON[T any](t table, key string, value T) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	if stored, err := t.get([]byte(key)); err != nil || bytes.Equal(stored, text) {
		return err
	}
	return t.put([]byte(key), text)
}

func changeJSON[T any](t table, key string, change func(*T)) error {
	value, err := getJSON[T](t, key)
	if err != nil {
		return err
	}
	change(&value)
	return putJSON(t, key, value)
}
