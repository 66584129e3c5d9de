package checkpoint

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"strings"

	"auditshipper/internal/audit"
)

// Cursor is how far one sink has got.
type Cursor struct {
	// Next is the number of the first block that the sink has not passed.
	Next uint64 `json:"next"`
	// Backlog counts the events that wait for the sink.
	Backlog     int `json:"backlog"`
	DeadLetters int `json:"dead_letters"`
	// WaitingSince is when the backlog began or last shrank, in Unix seconds. It is 0 if that is not known.
	WaitingSince int64 `json:"waiting_since,omitempty"`
	// LastError is why the sink fails, until it takes a batch.
	LastError string `json:"last_error,omitempty"`
}

type cachedCursor struct{ stored, current Cursor }

// sinkKey ignores case, so that retyping a sink's name abandons nothing.
func sinkKey(sink string) string { return strings.ToLower(sink) }

// cursor returns the sink's cursor. Changes to it are committed.
func (t *txn) cursor(sink string) (*Cursor, error) {
	key := sinkKey(sink)
	if t.cursors[key] == nil {
		stored, err := getJSON[Cursor](t.table(cursorsTable), key)
		if err != nil {
			return nil, err
		}
		t.cursors[key] = &cachedCursor{stored, stored}
	}
	return &t.cursors[key].current, nil
}

func (t *txn) flushCursors() error {
	for key, cached := range t.cursors {
		if cached.current != cached.stored {
			if err := putJSON(t.table(cursorsTable), key, cached.current); err != nil {
				return err
			}
		}
	}
	return nil
}

// Cursor reads one sink's cursor.
func (s *Store) Cursor(sink string) (cursor Cursor, err error) {
	err = s.view(func(t *txn) error {
		cursor, err = getJSON[Cursor](t.table(cursorsTable), sinkKey(sink))
		return err
	})
	return cursor, err
}

// Cursors holds the cursor of every sink that was ever sent to, by its name in lower case.
type Cursors map[string]Cursor

// Of returns the sink's cursor.
func (c Cursors) Of(sink string) Cursor { return c[sinkKey(sink)] }

// Cursors reads every cursor.
func (s *Store) Cursors() (Cursors, error) {
	cursors := Cursors{}
	err := s.view(func(t *txn) error {
		return t.table(cursorsTable).scan(nil, nil, func(key, _ []byte) (more bool, err error) {
			cursors[string(key)], err = getJSON[Cursor](t.table(cursorsTable), string(key))
			return true, err
		})
	})
	return cursors, err
}

// SpoolEnd returns a number greater than that of every block so far. A sink has
// all that is now in the spool once its cursor has Passed it.
func (s *Store) SpoolEnd() (end uint64, err error) {
	err = s.view(func(t *txn) error {
		totals, err := t.spoolTotals()
		end = totals.Next
		return err
	})
	return end, err
}

// Passed reports whether the sink has all of its blocks before end.
func (c Cursor) Passed(end uint64) bool { return c.Backlog == 0 || c.Next >= end }

// Batch is the events at a sink's cursor. Reading into one again reuses its memory.
type Batch struct {
	Events []audit.Event
	// Note is what SaveNote last stored for this batch.
	Note []byte

	sink string
	end  uint64
	text []byte
}

// Read fills the batch with whole blocks, up to about the limits. A batch that
// has a note comes again exactly as it was. It is empty if nothing waits.
func (s *Store) Read(sink string, maxEvents, maxBytes int, batch *Batch) error {
	batch.end = 0
	return s.ReadOn(sink, maxEvents, maxBytes, batch)
}

// ReadOn is Read for what follows the batch, which may be zero. Acknowledging
// the result acknowledges all that was read before it too.
func (s *Store) ReadOn(sink string, maxEvents, maxBytes int, batch *Batch) error {
	from := batch.end
	*batch = Batch{sink: sink, Events: batch.Events[:0], end: from, text: batch.text[:0]}
	err := s.view(func(t *txn) error {
		cursor, err := t.cursor(sink)
		if err != nil || cursor.Backlog == 0 {
			return err
		}
		noted, err := t.table(notesTable).get([]byte(sinkKey(sink)))
		if err != nil {
			return err
		}
		if from > 0 {
			noted = nil
		}
		var notedEnd uint64
		if noted != nil {
			notedEnd, batch.Note = binary.BigEndian.Uint64(noted), bytes.Clone(noted[8:])
		}
		var blocks []block
		var events, size int
		err = t.scanSpool(sink, max(cursor.Next, from), func(b spooled) (bool, error) {
			fits := len(blocks) == 0 || events+b.events <= maxEvents && size+b.size <= maxBytes
			if noted != nil {
				fits = b.number < notedEnd
			}
			if fits {
				blocks = append(blocks, b.block)
				events += b.events
				size += b.size
				batch.end = b.number + 1
			}
			return fits && events < cursor.Backlog, nil
		})
		if err == nil && len(blocks) == 0 && from == 0 {
			err = damage("the spool lacks the backlog of " + sink)
		}
		batch.text = slices.Grow(batch.text, size)
		for i := 0; i < len(blocks) && err == nil; i++ {
			batch.Events, batch.text, err = blocks[i].unpack(batch.Events, batch.text)
		}
		return err
	})
	if err != nil {
		batch.end = from
	}
	return err
}

// Reaches reports whether the batch ends at or behind a SpoolEnd.
func (b *Batch) Reaches(end uint64) bool { return b.end >= end }

// SaveNote stores a sink's note on the batch, and so fixes where the batch ends.
func (s *Store) SaveNote(batch *Batch, note []byte) error {
	passed := false
	err := s.updateFirst(func(t *txn) error {
		cursor, err := t.cursor(batch.sink)
		if err != nil {
			return err
		}
		// An error from here would fail the other writes of the commit too.
		passed = cursor.Passed(batch.end)
		if passed {
			return nil
		}
		return t.table(notesTable).put([]byte(sinkKey(batch.sink)), append(blockKey(batch.end), note...))
	})
	if err == nil && passed {
		return errors.New("the batch no longer waits for " + batch.sink)
	}
	if err == nil {
		batch.Note = bytes.Clone(note)
	}
	return err
}

// Acknowledge moves the cursor behind the batch, and keeps what was rejected.
func (s *Store) Acknowledge(batch *Batch, rejected []DeadLetter) error {
	return s.updateFirst(func(t *txn) error {
		cursor, err := t.cursor(batch.sink)
		if err != nil {
			return err
		}
		cursor.LastError = ""
		if err := t.addDeadLetters(batch.sink, rejected); err != nil {
			return err
		}
		if cursor.Passed(batch.end) {
			return nil // Any note is a later batch's.
		}
		return t.advance(batch.sink, batch.end)
	})
}

// SetSinkError keeps why a sink fails, for a later look at the state.
func (s *Store) SetSinkError(sink, reason string) error {
	return s.update(func(t *txn) error {
		cursor, err := t.cursor(sink)
		if err == nil {
			cursor.LastError = reason
		}
		return err
	})
}

// Forget drops a sink's backlog and dead letters, and returns what it had.
func (s *Store) Forget(sink string) (had Cursor, err error) {
	err = s.update(func(t *txn) error {
		cursor, err := t.cursor(sink)
		if err != nil {
			return err
		}
		had = *cursor
		if err := t.advance(sink, math.MaxUint64); err != nil {
			return err
		}
		// Next stays, since blocks that wait for other sinks still name this one.
		*cursor = Cursor{Next: cursor.Next}
		if err := t.table(totalsTable).delete([]byte(postedKey(sink))); err != nil {
			return err
		}
		_, err = t.dropDeadLetters(sink)
		return err
	})
	return had, err
}
