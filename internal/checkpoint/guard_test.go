package checkpoint

import (
	"bytes"
	"encoding/binary"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"auditshipper/internal/coverage"
)

func TestPanicInACallbackIsABugAndNoDamage(t *testing.T) {
	var nobody *Tenant
	var none []int
	for name, mistake := range map[string]func(){
		"explicit":     func() { panic("oops") },
		"nil pointer":  func() { nobody.Mark = epoch },
		"index":        func() { none[len(none)]++ },
		"in a library": func() { _ = strings.Repeat("x", len(none)-1) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.add(to("a"), records(0, 10))
			before := r.content()

			_, written := r.UpdateTenant("id", func(tenant *Tenant) {
				tenant.Mark = epoch
				mistake()
			})
			read := r.Known("id", coverage.DayOf(epoch), func(RecordKey, int) { mistake() })
			belowBbolt := r.view(func(t *txn) error {
				return t.tx.ForEach(func([]byte, *bolt.Bucket) error { mistake(); return nil })
			})

			for _, err := range []error{written, read, belowBbolt} {
				require.ErrorIs(t, err, ErrBug)
				assert.NotErrorIs(t, err, ErrDamaged)
				assert.Regexp(t, `guard_test\.go:\d+\) < .*store\.go:\d+`, err.Error())
				assert.NotRegexp(t, `move|backup`, err.Error())
			}
			assert.True(t, bytes.Equal(before, r.content()))
			r.add(to("a"), records(10, 10))
			r.reopen()
			assert.Len(t, r.drain("a"), 20)
		})
	}
}

func assertDamage(t *testing.T, err error) {
	t.Helper()
	require.ErrorIs(t, err, ErrDamaged)
	assert.NotErrorIs(t, err, ErrBug)
	assert.ErrorContains(t, err, "move it away")
}

func TestPanicOfBboltIsDamage(t *testing.T) {
	r := newRig(t)
	r.add(to("a"), records(0, 10))
	headers := 2 * os.Getpagesize()
	_, err := r.db.file.WriteAt(make([]byte, len(r.content())-headers), int64(headers))
	require.NoError(t, err)

	_, err = r.Tenant("id")
	assertDamage(t, err)
	assertDamage(t, r.Add(to("a"), records(10, 10)).Wait())
}

func TestFaultOnTheMappingIsDamageEvenInOurCode(t *testing.T) {
	r := newRig(t)
	r.add(to("a"), records(0, 400))

	assertDamage(t, r.guard(func() error {
		return r.db.View(func(tx *bolt.Tx) error {
			value := tx.Bucket([]byte(spoolTable)).Get(blockKey(0))
			require.NoError(t, os.Truncate(r.file(), 0))
			checksum(nil, value)
			return nil
		})
	}))
}

func TestBadBytesUnderAGoodChecksumAreDamage(t *testing.T) {
	block := func(count, size uint64) []byte {
		good, err := decodeBlock(encodeBlock(events(0, 10), []string{"a"}))
		require.NoError(t, err)
		header := binary.AppendUvarint(binary.AppendUvarint(nil, count), max(size, uint64(good.size)))
		return append(appendText(header, "a"), good.compressed...)
	}
	for name, c := range map[string]struct {
		table      string
		key, value []byte
	}{
		"short chunk":    {countsTable, append(tenantPrefix("id"), lastKey...), make([]byte, entrySize-1)},
		"short note":     {notesTable, []byte("a"), []byte{1}},
		"short block":    {spoolTable, blockKey(0), []byte{1}},
		"negative size":  {spoolTable, blockKey(0), block(10, math.MaxUint64)},
		"negative count": {spoolTable, blockKey(0), block(math.MaxUint64, 0)},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.add(to("a"), records(0, 10))
			require.NoError(t, r.update(func(t *txn) error { return t.table(c.table).put(c.key, c.value) }))

			_, err := r.CountKnown("id", records(0, 10))
			if c.table != countsTable {
				err = r.Read("a", 10, 1<<20, &Batch{})
			}

			assertDamage(t, err)
		})
	}
}
