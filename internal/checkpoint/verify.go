package checkpoint

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"os"
	"slices"
	"strconv"

	bolt "go.etcd.io/bbolt"

	"auditshipper/internal/platform/filelock"
)

// fullCheckLimit is the largest file that is checked whole at start. In a
// larger one the spool's blocks are checked as they are read.
const fullCheckLimit = 1 << 30

// verify reads the file without changing it, and returns its format.
func (s *Store) verify() (format int, err error) {
	file, err := os.Open(s.path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	// A mapping that a panic leaves behind would hold the lock beyond Close.
	defer func() { _ = filelock.Unlock(file.Fd()) }()
	if err := verifyHeaders(file); err != nil {
		return 0, err
	}
	options := boltOptions()
	options.ReadOnly, options.PreLoadFreelist = true, true
	// Lending our file means that its lock is released even if Open panics.
	options.OpenFile = func(string, int, os.FileMode) (*os.File, error) { return file, nil }
	db, err := bolt.Open(s.path, 0, options)
	if err != nil {
		return 0, err
	}
	defer db.Close()
	err = db.View(func(tx *bolt.Tx) (err error) {
		format, err = s.verifyFormat(tx)
		if err != nil {
			return err
		}
		whole, names := tx.Size() <= fullCheckLimit, tablesOf(format)
		if slices.ContainsFunc(tableNames, func(name string) bool { return !slices.Contains(names, name) && tx.Bucket([]byte(name)) != nil }) {
			return damage("its format version does not match its tables")
		}
		for _, name := range names {
			if err := verifyTable(newTxn(tx).table(name), whole || name != spoolTable); err != nil {
				return err
			}
		}
		if whole {
			return verifyPages(tx)
		}
		return nil
	})
	return format, err
}

func (s *Store) verifyFormat(tx *bolt.Tx) (int, error) {
	meta := tx.Bucket([]byte(metaBucket))
	if meta == nil {
		return 0, damage("it is not an auditshipper state")
	}
	version, err := strconv.Atoi(string(meta.Get([]byte(formatKey))))
	switch {
	case err != nil || version < 1:
		return 0, damage("it has no format version")
	case version > FormatVersion:
		return 0, fmt.Errorf("the state %s is %w: it has format %d, and this program reads up to %d. Upgrade auditshipper, or restore a backup from before that version",
			s.path, ErrNewer, version, FormatVersion)
	}
	return version, nil
}

func verifyTable(t table, checksums bool) error {
	if t.bucket == nil {
		return damage("the table " + t.name + " is missing")
	}
	var keys uint64
	var previous []byte
	cursor := t.bucket.Cursor()
	for key, stored := cursor.First(); key != nil; key, stored = cursor.Next() {
		if bytes.Compare(previous, key) >= 0 {
			return damage("the keys of " + t.name + " are out of order")
		}
		if checksums {
			if _, err := t.verified(key, stored); err != nil {
				return err
			}
		}
		previous = key
		keys++
	}
	if keys != t.bucket.Sequence() {
		return damage(fmt.Sprintf("%s has %d entries and should have %d", t.name, keys, t.bucket.Sequence()))
	}
	return nil
}

func verifyPages(tx *bolt.Tx) error {
	// Check would take a damaged page length at its word, and run out of memory.
	stats := tx.Cursor().Bucket().Stats()
	if int64(stats.BranchAlloc+stats.LeafAlloc) > tx.Size() {
		return damage("its pages are longer than the file")
	}
	var first error
	for err := range tx.Check() {
		if first == nil {
			first = damage(err.Error())
		}
	}
	return first
}

// bboltPage is the start of each page in bbolt's file format 2.
type bboltPage struct {
	ID       uint64
	Flags    uint16
	Count    uint16
	Overflow uint32
}

type bboltMeta struct {
	Magic, Version, PageSize, Flags       uint32
	Root, Sequence, Freelist, Pages, TxID uint64
}

type bboltHeader struct {
	Page     bboltPage
	Meta     bboltMeta
	Checksum uint64
}

// verifyHeaders catches what bbolt would not survive or would hide: an empty or
// cut file, and one bad header of the two, for which it silently goes back a commit.
func verifyHeaders(file *os.File) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if info.Size() == 0 {
		return damage("it is empty")
	}
	meta, err := readMeta(file, 0)
	if err != nil {
		return err
	}
	second, err := readMeta(file, int64(meta.PageSize))
	if err != nil {
		return err
	}
	if second.TxID > meta.TxID {
		meta = second
	}
	if meta.Pages*uint64(meta.PageSize) > uint64(info.Size()) {
		return damage("its end is cut off")
	}
	var freelist struct {
		bboltPage
		// LongCount stands in for a Count of 0xFFFF.
		LongCount uint64
	}
	if _, err := readStruct(file, int64(meta.Freelist)*int64(meta.PageSize), &freelist); err != nil ||
		freelist.ID != meta.Freelist || meta.Freelist+uint64(freelist.Overflow) >= meta.Pages ||
		freelist.Count == 0xFFFF && freelist.LongCount > meta.Pages {
		return damage("its list of free pages is unreadable")
	}
	return nil
}

func readMeta(file *os.File, offset int64) (bboltMeta, error) {
	var page bboltHeader
	raw, err := readStruct(file, offset, &page)
	hash := fnv.New64a()
	_, _ = hash.Write(raw[binary.Size(page.Page):][:binary.Size(page.Meta)])
	if err != nil || hash.Sum64() != page.Checksum {
		return bboltMeta{}, damage("a header is unreadable")
	}
	return page.Meta, nil
}

func readStruct[T any](file *os.File, offset int64, into *T) ([]byte, error) {
	raw := make([]byte, binary.Size(into))
	if _, err := file.ReadAt(raw, offset); err != nil {
		return raw, err
	}
	_, err := binary.Decode(raw, binary.NativeEndian, into)
	return raw, err
}
