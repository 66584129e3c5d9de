package checkpoint

import (
	"bytes"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"
	"go.uber.org/zap"
)

// closedState returns a state with a backlog of 400 events, and its bytes.
func closedState(t *testing.T) (*rig, []byte) {
	r := newRig(t)
	r.add(to("a"), records(0, 400))
	_, err := r.UpdateTenant("id", func(tenant *Tenant) { tenant.Mark = epoch })
	require.NoError(t, err)
	r.shut()
	return r, r.content()
}

func (r *rig) content() []byte {
	content, err := os.ReadFile(r.file())
	require.NoError(r.t, err)
	return content
}

func (r *rig) assertRefused(want error) {
	r.t.Helper()
	before := r.content()
	_, err := Open(r.dir, zap.NewNop())
	require.ErrorIs(r.t, err, want)
	assert.ErrorContains(r.t, err, r.file())
	assert.True(r.t, bytes.Equal(before, r.content()), "the file was changed")
}

func TestSecondOpenIsRefused(t *testing.T) { newRig(t).assertRefused(ErrLocked) }

func TestBrokenFilesAreRefusedUntouched(t *testing.T) {
	r, good := closedState(t)
	page := os.Getpagesize()
	for name, content := range map[string][]byte{
		"empty":         {},
		"text":          bytes.Repeat([]byte("not a state\n"), 2000),
		"zeros":         make([]byte, len(good)),
		"cut":           good[:3*page],
		"first header":  append(make([]byte, page), good[page:]...),
		"second header": bytes.Join([][]byte{good[:page], make([]byte, page), good[2*page:]}, nil),
		"changed value": bytes.ReplaceAll(good, []byte(`"backlog":400`), []byte(`"backlog":100`)),
	} {
		t.Run(name, func(t *testing.T) {
			require.NoError(t, os.WriteFile(r.file(), content, 0o600))
			(&rig{t: t, dir: r.dir}).assertRefused(ErrDamaged)
		})
	}
}

func TestEditedStatesAreRefusedUntouched(t *testing.T) {
	version := func(text string) func(*bolt.Tx) error {
		return func(tx *bolt.Tx) error { return tx.Bucket([]byte(metaBucket)).Put([]byte(formatKey), []byte(text)) }
	}
	for name, c := range map[string]struct {
		edit func(*bolt.Tx) error
		want error
	}{
		"newer":       {version("4"), ErrNewer},
		"no version":  {version("one"), ErrDamaged},
		"another app": {func(tx *bolt.Tx) error { return tx.DeleteBucket([]byte(metaBucket)) }, ErrDamaged},
		"lost table":  {func(tx *bolt.Tx) error { return tx.DeleteBucket([]byte(countsTable)) }, ErrDamaged},
		"lost block":  {func(tx *bolt.Tx) error { return tx.Bucket([]byte(spoolTable)).Delete(blockKey(0)) }, ErrDamaged},
	} {
		t.Run(name, func(t *testing.T) {
			r, _ := closedState(t)
			db, err := bolt.Open(r.file(), 0o600, nil)
			require.NoError(t, err)
			require.NoError(t, db.Update(c.edit))
			require.NoError(t, db.Close())
			r.assertRefused(c.want)
		})
	}
}

func TestFlippedBitIsRefusedOrHarmless(t *testing.T) {
	r, good := closedState(t)
	random, page, refused := rand.New(rand.NewPCG(1, 2)), os.Getpagesize(), 0
	want := ids(events(0, 400))
	for range 300 {
		// The start of a page holds its structure, which no checksum covers.
		offset := random.IntN(len(bytes.TrimRight(good, "\x00"))/page+1)*page + random.IntN(128)
		content := bytes.Clone(good)
		content[offset] ^= 1 << random.IntN(8)
		require.NoError(t, os.WriteFile(r.file(), content, 0o600))
		var err error
		r.Store, err = Open(r.dir, zap.NewNop())
		if err != nil {
			refused++
			require.ErrorIs(t, err, ErrDamaged, "offset %d", offset)
			require.True(t, bytes.Equal(content, r.content()), "offset %d", offset)
			continue
		}
		require.Zero(t, r.add(to("a"), records(0, 400)).New, "offset %d", offset)
		require.Equal(t, want, ids(r.read("a", 400).Events), "offset %d", offset)
		tenant, err := r.Tenant("id")
		require.NoError(t, err)
		require.Equal(t, epoch, tenant.Mark, "offset %d", offset)
		r.shut()
	}
	assert.Positive(t, refused)
}
