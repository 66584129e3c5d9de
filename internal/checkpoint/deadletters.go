package checkpoint

import (
	"bytes"
	"time"

	"auditshipper/internal/audit"
)

// DeadLetter is an event that a sink rejected for good.
type DeadLetter struct {
	Event    audit.Event
	Reason   string
	Rejected time.Time
}

func deadPrefix(sink string) []byte { return append([]byte(sinkKey(sink)), 0) }

// DeadLetterBytes is the size of all sinks' dead letters.
func (s *Store) DeadLetterBytes() int64 { return s.deadBytes.Load() }

func deadSize(key, value []byte) int64 { return int64(len(key) + len(value)) }

// weighDeadLetters sums those with the prefix.
func (t *txn) weighDeadLetters(prefix []byte) (size int64, err error) {
	err = t.table(deadTable).scan(prefix, prefix, func(key, value []byte) (bool, error) {
		size += deadSize(key, value)
		return true, nil
	})
	return size, err
}

func (t *txn) addDeadBytes(more int64) error {
	if more == 0 {
		return nil
	}
	totals, err := t.spoolTotals()
	if err != nil {
		return err
	}
	totals.DeadBytes += more
	return putJSON(t.table(totalsTable), spoolTable, totals)
}

// countDeadBytes is for format 1, which kept no such total.
func (t *txn) countDeadBytes() error {
	size, err := t.weighDeadLetters(nil)
	if err != nil {
		return err
	}
	return t.addDeadBytes(size)
}

func (t *txn) addDeadLetters(sink string, letters []DeadLetter) error {
	// They come mostly in the order of their keys, so half-empty pages would stay so.
	t.table(deadTable).bucket.FillPercent = 0.9
	var grown int64
	for _, letter := range letters {
		more, err := t.addDeadLetter(sink, letter)
		if err != nil {
			return err
		}
		grown += more
	}
	return t.addDeadBytes(grown)
}

func (t *txn) addDeadLetter(sink string, letter DeadLetter) (grown int64, err error) {
	cursor, err := t.cursor(sink)
	if err != nil {
		return 0, err
	}
	key := append(appendSecond(deadPrefix(sink), letter.Event.Time), letter.Event.ID[:]...)
	earlier, err := t.table(deadTable).get(key)
	if err != nil {
		return 0, err
	}
	if earlier == nil {
		cursor.DeadLetters++
	} else {
		grown -= deadSize(key, earlier)
	}
	value := appendEvent(appendText(appendTime(nil, letter.Rejected), letter.Reason), &letter.Event)
	if !letter.Event.Filed.IsZero() {
		value = appendTime(value, letter.Event.Filed)
	}
	return grown + deadSize(key, value), t.table(deadTable).put(key, value)
}

func decodeDeadLetter(value []byte) (DeadLetter, error) {
	r := reader{rest: bytes.Clone(value)}
	letter := DeadLetter{Rejected: r.time(), Reason: string(r.text()), Event: r.event()}
	if len(r.rest) > 0 {
		letter.Event.Filed = r.time()
	}
	return letter, r.err
}

// deadLetterRun reads about a block of the sink's dead letters from a key on.
func (t *txn) deadLetterRun(sink string, from []byte) (keys [][]byte, letters []DeadLetter, err error) {
	size := 0
	err = t.table(deadTable).scan(deadPrefix(sink), from, func(key, value []byte) (bool, error) {
		letter, err := decodeDeadLetter(value)
		letters = append(letters, letter)
		keys = append(keys, bytes.Clone(key))
		size += len(value)
		return len(letters) < blockEvents && size < blockBytes, err
	})
	return keys, letters, err
}

// DeadLetters visits the sink's dead letters in the order of their events' times.
func (s *Store) DeadLetters(sink string, visit func(DeadLetter) error) error {
	for from := deadPrefix(sink); ; {
		var keys [][]byte
		var letters []DeadLetter
		err := s.view(func(t *txn) (err error) {
			keys, letters, err = t.deadLetterRun(sink, from)
			return err
		})
		if err != nil || len(keys) == 0 {
			return err
		}
		for _, letter := range letters {
			if err := visit(letter); err != nil {
				return err
			}
		}
		from = after(keys[len(keys)-1])
	}
}

// RetryDeadLetters moves the sink's dead letters back into the spool, each
// once even if it is rejected again meanwhile, and returns how many.
func (s *Store) RetryDeadLetters(sink string) (moved int, err error) {
	for from := deadPrefix(sink); ; {
		var keys [][]byte
		err := s.update(func(t *txn) (err error) {
			keys, err = t.requeue(sink, from)
			return err
		})
		if err != nil || len(keys) == 0 {
			return moved, err
		}
		moved, from = moved+len(keys), after(keys[len(keys)-1])
	}
}

func (t *txn) requeue(sink string, from []byte) (keys [][]byte, err error) {
	keys, letters, err := t.deadLetterRun(sink, from)
	if err != nil {
		return nil, err
	}
	cursor, err := t.cursor(sink)
	if err != nil {
		return nil, err
	}
	events := make([]audit.Event, len(letters))
	var freed int64
	for i, letter := range letters {
		events[i] = letter.Event
		value, err := t.table(deadTable).get(keys[i])
		if err != nil {
			return nil, err
		}
		freed += deadSize(keys[i], value)
		if err := t.table(deadTable).delete(keys[i]); err != nil {
			return nil, err
		}
	}
	cursor.DeadLetters -= len(letters)
	if err := t.addDeadBytes(-freed); err != nil {
		return nil, err
	}
	return keys, t.spool(events, []string{sink})
}

// DropDeadLetters deletes the sink's dead letters, and returns how many.
func (s *Store) DropDeadLetters(sink string) (dropped int, err error) {
	err = s.update(func(t *txn) (err error) {
		dropped, err = t.dropDeadLetters(sink)
		return err
	})
	return dropped, err
}

func (t *txn) dropDeadLetters(sink string) (dropped int, err error) {
	cursor, err := t.cursor(sink)
	if err != nil {
		return 0, err
	}
	size, err := t.weighDeadLetters(deadPrefix(sink))
	if err != nil {
		return 0, err
	}
	if err := t.addDeadBytes(-size); err != nil {
		return 0, err
	}
	dropped, cursor.DeadLetters = cursor.DeadLetters, 0
	return dropped, t.table(deadTable).deletePrefix(deadPrefix(sink))
}
