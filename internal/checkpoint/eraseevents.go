package checkpoint

import (
	"bytes"
	"encoding/binary"
	"slices"

	"auditshipper/internal/audit"
)

func (e *eraser) undeliveredOf(sink string) *Undelivered {
	if e.undelivered[sink] == nil {
		e.undelivered[sink] = &Undelivered{Sink: sink}
	}
	return e.undelivered[sink]
}

// notedBatch is a batch that a sink has begun. It counts the events that are dropped from it, and those that stay.
type notedBatch struct {
	end           uint64
	dropped, kept int
}

// eraseBacklog takes the tenant's events out of the spool. Each block keeps its number, so that every cursor stays true.
func (e *eraser) eraseBacklog() error {
	notes := e.txn.table(notesTable)
	batches := map[string]*notedBatch{}
	err := notes.scan(nil, nil, func(sink, note []byte) (bool, error) {
		batches[string(sink)] = &notedBatch{end: binary.BigEndian.Uint64(note)}
		return true, nil
	})
	if err != nil {
		return err
	}
	if err := e.txn.eachBlock(func(b spooled) error { return e.eraseFromBlock(b, batches) }); err != nil {
		return err
	}
	for sink, batch := range batches {
		switch {
		case batch.dropped == 0:
		case batch.kept > 0:
			e.undeliveredOf(sink).Interrupted = !e.StoresApart[sink]
		default:
			if err := notes.delete([]byte(sink)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *eraser) eraseFromBlock(b spooled, batches map[string]*notedBatch) error {
	events, _, err := b.unpack(nil, nil)
	if err != nil {
		return err
	}
	kept := events[:0]
	for i := range events {
		owned, err := e.owner.owns(&events[i])
		if err != nil {
			return err
		}
		if !owned {
			kept = append(kept, events[i])
		}
	}
	dropped := b.events - len(kept)
	for _, sink := range b.sinks {
		cursor, err := e.txn.cursor(sink)
		if err != nil {
			return err
		}
		if cursor.Next > b.number {
			continue
		}
		if batch := batches[sink]; batch != nil && b.number < batch.end {
			batch.dropped, batch.kept = batch.dropped+dropped, batch.kept+len(kept)
		}
		if dropped > 0 {
			cursor.Backlog -= dropped
			e.undeliveredOf(sink).Backlog += dropped
		}
	}
	if dropped == 0 {
		return nil
	}
	return e.txn.replaceBlock(b, kept, b.sinks)
}

// removeFromBlocks is for sinks that lose their cursors. A block would otherwise wait for them for ever.
func (t *txn) removeFromBlocks(sinks []string) error {
	return t.eachBlock(func(b spooled) error {
		others := slices.DeleteFunc(slices.Clone(b.sinks), func(sink string) bool { return slices.Contains(sinks, sink) })
		if len(others) == len(b.sinks) {
			return nil
		}
		events, _, err := b.unpack(nil, nil)
		if err != nil {
			return err
		}
		return t.replaceBlock(b, events, others)
	})
}

func (t *txn) eachBlock(visit func(spooled) error) error {
	return t.table(spoolTable).scan(nil, nil, func(key, value []byte) (bool, error) {
		b, err := decodeBlock(value)
		if err != nil {
			return false, err
		}
		return true, visit(spooled{b, binary.BigEndian.Uint64(key), len(value)})
	})
}

// replaceBlock deletes a block that is left with no event or no sink.
func (t *txn) replaceBlock(b spooled, events []audit.Event, sinks []string) error {
	totals, err := t.spoolTotals()
	if err != nil {
		return err
	}
	totals.Bytes -= int64(b.storedSize)
	if len(events) == 0 || len(sinks) == 0 {
		err = t.table(spoolTable).delete(blockKey(b.number))
	} else {
		value := encodeBlock(events, sinks)
		totals.Bytes += int64(len(value))
		err = t.table(spoolTable).put(blockKey(b.number), value)
	}
	if err != nil {
		return err
	}
	return putJSON(t.table(totalsTable), spoolTable, totals)
}

// eraseDeadLetters also redacts the reasons of the others, which quote what a server said.
func (e *eraser) eraseDeadLetters() error {
	dead := e.txn.table(deadTable)
	return dead.scan(nil, nil, func(key, value []byte) (bool, error) {
		sinkName, _, _ := bytes.Cut(key, []byte{0})
		sink := string(sinkName)
		letter, err := decodeDeadLetter(value)
		if err != nil {
			return false, err
		}
		owned, err := e.owner.owns(&letter.Event)
		if err != nil {
			return false, err
		}
		if !owned {
			reason := letter.Reason
			e.redactor.redact(&letter.Reason)
			if letter.Reason == reason {
				return true, nil
			}
			return true, e.txn.addDeadLetters(sink, []DeadLetter{letter})
		}
		cursor, err := e.txn.cursor(sink)
		if err != nil {
			return false, err
		}
		cursor.DeadLetters--
		e.undeliveredOf(sink).DeadLetters++
		if err := e.txn.addDeadBytes(-deadSize(key, value)); err != nil {
			return false, err
		}
		return true, dead.delete(key)
	})
}
