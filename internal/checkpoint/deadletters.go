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

func (t *txn) addDeadLetter(sink string, letter DeadLetter) error {
	cursor, err := t.cursor(sink)
	if err != nil {
		return err
	}
	key := append(appendSecond(deadPrefix(sink), letter.Event.Time), letter.Event.ID[:]...)
	earlier, err := t.table(deadTable).get(key)
	if err != nil {
		return err
	}
	if earlier == nil {
		cursor.DeadLetters++
	}
	return t.table(deadTable).put(key, appendEvent(appendText(appendTime(nil, letter.Rejected), letter.Reason), &letter.Event))
}

// deadLetterRun reads about a block of the sink's dead letters from a key on.
func (t *txn) deadLetterRun(sink string, from []byte) (keys [][]byte, letters []DeadLetter, err error) {
	size := 0
	err = t.table(deadTable).scan(deadPrefix(sink), from, func(key, value []byte) (bool, error) {
		r := reader{rest: bytes.Clone(value)}
		letters = append(letters, DeadLetter{Rejected: r.time(), Reason: string(r.text()), Event: r.event()})
		keys = append(keys, bytes.Clone(key))
		size += len(value)
		return len(letters) < blockEvents && size < blockBytes, r.err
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
	for i, letter := range letters {
		events[i] = letter.Event
		if err := t.table(deadTable).delete(keys[i]); err != nil {
			return nil, err
		}
	}
	cursor.DeadLetters -= len(letters)
	return keys, t.spool(events, []string{sink})
}
