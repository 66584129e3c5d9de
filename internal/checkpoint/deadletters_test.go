package checkpoint

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	bolt "go.etcd.io/bbolt"
)

func (r *rig) rejectAll(sink string, count int) {
	require.NoError(r.t, r.Enqueue(sink, events(0, count)))
	batch := r.read(sink, count)
	var letters []DeadLetter
	for _, event := range batch.Events {
		letters = append(letters, DeadLetter{Event: event, Reason: "no fit", Rejected: epoch})
	}
	require.NoError(r.t, r.Acknowledge(batch, letters))
}

func TestDeadLettersCountTowardsTheSpoolUntilTheyLeave(t *testing.T) {
	r := newRig(t)
	r.rejectAll("a", 100)
	each := r.SpoolBytes()
	assert.Greater(t, each, int64(100*len(record(0).JSON)))
	assert.False(t, r.SpoolHasRoom(each))
	for _, sink := range []string{"a", "b", "c"} {
		r.rejectAll(sink, 100)
	}
	r.reopen()
	assert.Equal(t, 3*each, r.SpoolBytes(), "one that is rejected twice counts once")

	dropped, err := r.DropDeadLetters("A")
	require.NoError(t, err)
	assert.Equal(t, 100, dropped)
	assert.Zero(t, r.cursorOf("a").DeadLetters)
	assert.Equal(t, 2*each, r.SpoolBytes())

	_, err = r.Forget("b")
	require.NoError(t, err)
	_, err = r.RetryDeadLetters("c")
	require.NoError(t, err)
	assert.Len(t, r.drain("c"), 100)
	assert.Zero(t, r.SpoolBytes())
}

func TestTheDeadLettersOfFormat1CountToo(t *testing.T) {
	r := newRig(t)
	r.rejectAll("a", 100)
	size := r.DeadLetterBytes()
	r.shut()
	db, err := bolt.Open(r.file(), 0o600, boltOptions())
	require.NoError(t, err)
	require.NoError(t, db.Update(func(tx *bolt.Tx) error {
		for _, name := range tableNames[len(tablesOf(1)):] {
			require.NoError(t, tx.DeleteBucket([]byte(name)))
		}
		require.NoError(t, newTxn(tx).addDeadBytes(-size))
		return tx.Bucket([]byte(metaBucket)).Put([]byte(formatKey), []byte("1"))
	}))
	require.NoError(t, db.Close())

	r.reopen()
	assert.Equal(t, size, r.SpoolBytes())
}

func TestNewestLooksPastTheBatchAndOtherSinksBlocks(t *testing.T) {
	r := newRig(t)
	require.NoError(t, r.Enqueue("a", events(0, 1)))
	batch := r.read("a", 1)
	newest, err := r.Newest(batch, func(audit.Event) bool { return true })
	require.NoError(t, err)
	assert.Empty(t, newest)

	for i := range 50 {
		require.NoError(t, r.Enqueue(map[bool]string{true: "a", false: "b"}[i < 6], events(1+i, 1)))
	}
	newest, err = r.Newest(batch, func(audit.Event) bool { return true })
	require.NoError(t, err)
	assert.Equal(t, events(3, 4), newest)
	assert.Equal(t, 7, r.cursorOf("a").Backlog)
}
