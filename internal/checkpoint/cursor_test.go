package checkpoint

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// waitingSinceNow checks a cursor's time, and returns the rest of it.
func waitingSinceNow(t *testing.T, cursor Cursor) Cursor {
	t.Helper()
	assert.WithinDuration(t, time.Now(), time.Unix(cursor.WaitingSince, 0), time.Minute)
	cursor.WaitingSince = 0
	return cursor
}

func TestSpoolWaitsForTheSlowestSink(t *testing.T) {
	r := newRig(t)
	r.add(to("Fast", "slow"), records(0, 2500))
	end, err := r.SpoolEnd()
	require.NoError(t, err)
	size := r.SpoolBytes()
	require.Positive(t, size)
	assert.Equal(t, events(0, 2500), r.drain("FAST"))
	require.NoError(t, r.SetSinkError("slow", "down"))

	r.reopen()
	assert.Equal(t, size, r.SpoolBytes())
	assert.True(t, r.cursorOf("fast").Passed(end))
	assert.False(t, r.cursorOf("slow").Passed(end))
	assert.Equal(t, Cursor{Backlog: 2500, LastError: "down"}, waitingSinceNow(t, r.cursorOf("slow")))
	assert.Empty(t, r.drain("newcomer"))
	assert.Len(t, r.read("slow", 1).Events, blockEvents)
	assert.Len(t, r.read("slow", 2499).Events, 2*blockEvents)
	assert.Equal(t, events(0, 2500), r.drain("slow"))
	assert.Equal(t, Cursor{Next: end}, waitingSinceNow(t, r.cursorOf("slow")))
	assert.Zero(t, r.SpoolBytes())
}

func TestSinkNamedTwiceGetsEventsOnce(t *testing.T) {
	r := newRig(t)
	r.add(to("a", "A"), records(0, 3))
	assert.Equal(t, events(0, 3), r.drain("a"))
	assert.Zero(t, r.cursorOf("a").Backlog)
}

func TestNoteFixesItsBatch(t *testing.T) {
	r := newRig(t)
	r.add(to("a", "b"), records(0, 2))
	r.add(to("a", "b"), records(2, 2))
	require.NoError(t, r.SaveNote(r.read("a", 10), []byte("offset")))
	r.add(to("a", "b"), records(4, 2))
	r.reopen()
	for _, limit := range []int{1, math.MaxInt} {
		again := r.read("a", limit)
		assert.Equal(t, events(0, 4), again.Events)
		assert.Equal(t, "offset", string(again.Note))
	}
	assert.Nil(t, r.read("b", 10).Note)
	r.drain("a")
	next := r.read("a", 10)
	assert.Equal(t, events(4, 2), next.Events)
	assert.Nil(t, next.Note)
}

func TestPassedBatchCannotDisturbTheNext(t *testing.T) {
	r := newRig(t)
	r.add(to("a"), records(0, 2))
	stale := r.read("a", 10)
	_, err := r.Forget("a")
	require.NoError(t, err)
	assert.Error(t, r.SaveNote(stale, []byte("stale")))
	r.add(to("a"), records(2, 2))
	require.NoError(t, r.SaveNote(r.read("a", 10), []byte("current")))
	require.NoError(t, r.Acknowledge(stale, nil))
	next := r.read("a", 10)
	assert.Equal(t, events(2, 2), next.Events)
	assert.Equal(t, "current", string(next.Note))
}

// reject makes dead letters of all that waits for the sink.
func (r *rig) reject(sink string) (letters []DeadLetter) {
	batch := r.read(sink, math.MaxInt)
	for _, event := range batch.Events {
		letters = append(letters, DeadLetter{Event: event, Reason: "bad\x00\nfield", Rejected: epoch})
	}
	require.NoError(r.t, r.Acknowledge(batch, letters))
	return letters
}

func (r *rig) lettersOf(sink string) map[string]DeadLetter {
	letters, previous := map[string]DeadLetter{}, int64(math.MinInt64)
	require.NoError(r.t, r.DeadLetters(sink, func(letter DeadLetter) error {
		require.LessOrEqual(r.t, previous, letter.Event.Time.Unix())
		require.Zero(r.t, letters[letter.Event.ID.String()], "visited twice")
		letters[letter.Event.ID.String()], previous = letter, letter.Event.Time.Unix()
		return nil
	}))
	return letters
}

func TestDeadLettersAreKeptAndRetriedForTheirSinkAlone(t *testing.T) {
	const count = blockEvents + 200
	r := newRig(t)
	r.add(to("a", "ab"), records(0, count))
	rejected := r.reject("a")
	r.reject("ab")
	r.reopen()
	kept := r.lettersOf("a")
	require.Len(t, kept, count)
	for _, letter := range rejected {
		require.Equal(t, letter, kept[letter.Event.ID.String()])
	}

	moved, err := r.RetryDeadLetters("a")
	require.NoError(t, err)
	assert.Equal(t, count, moved)
	assert.Zero(t, r.cursorOf("a").DeadLetters)
	assert.Empty(t, r.drain("ab"))
	assert.Len(t, r.reject("a"), count)
	assert.Equal(t, kept, r.lettersOf("a"))
	assert.Equal(t, count, r.cursorOf("ab").DeadLetters)
}

func TestForgetDropsOneSinksShare(t *testing.T) {
	r := newRig(t)
	r.add(to("a", "ab"), records(0, 2))
	r.reject("a")
	r.reject("ab")
	r.add(to("a", "ab"), records(2, 3))
	require.NoError(t, r.SaveNote(r.read("a", 10), []byte("note")))
	had, err := r.Forget("A")
	require.NoError(t, err)
	assert.Equal(t, Cursor{Next: 1, Backlog: 3, DeadLetters: 2}, waitingSinceNow(t, had))
	assert.Empty(t, r.lettersOf("a"))
	assert.Len(t, r.lettersOf("ab"), 2)

	r.add(to("a", "ab"), records(0, 6))
	assert.Nil(t, r.read("a", 10).Note)
	assert.Equal(t, events(5, 1), r.drain("a"))
	assert.Equal(t, events(2, 4), r.drain("ab"))
	assert.Equal(t, r.DeadLetterBytes(), r.SpoolBytes())
}
