package checkpoint

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/audit"
)

// A block is the least that a cursor moves by, so it stays small.
const (
	blockEvents = 1000
	blockBytes  = 1 << 20
)

type spoolTotals struct {
	// Next is the number of the next block.
	Next  uint64 `json:"next"`
	Bytes int64  `json:"bytes"`
	// DeadBytes is the size of the dead letters, which share the spool's limit.
	DeadBytes int64 `json:"dead_bytes,omitempty"`
}

func (t *txn) spoolTotals() (spoolTotals, error) {
	return getJSON[spoolTotals](t.table(totalsTable), spoolTable)
}

// SpoolBytes is the compressed size of all that waits for some sink, and the size
// of the dead letters.
func (s *Store) SpoolBytes() int64 { return s.spoolBytes.Load() + s.deadBytes.Load() }

func (s *Store) publishTotals(totals spoolTotals) {
	s.spoolBytes.Store(totals.Bytes)
	s.deadBytes.Store(totals.DeadBytes)
}

// SpoolHasRoom reports whether the spool stays below the limit with all that is
// queued for it. It waits for the disk only where those writes could decide it.
func (s *Store) SpoolHasRoom(limit int64) bool {
	for {
		// In this order, a write that commits meanwhile counts twice and not never.
		queued := s.queuedBytes.Load()
		if stored := s.SpoolBytes(); stored >= limit || stored+queued < limit {
			return stored < limit
		}
		s.Ping()
	}
}

// maxSpoolSize is the room for an event that does not compress.
func maxSpoolSize(tenant string, record []byte) int64 {
	const idTimeAndLengths = 40
	return int64(idTimeAndLengths + len(tenant) + len(record))
}

func blockKey(number uint64) []byte { return binary.BigEndian.AppendUint64(nil, number) }

// Enqueue gives events to one sink, whatever was shipped before.
func (s *Store) Enqueue(sink string, events []audit.Event) error {
	var maxBytes int64
	for i := range events {
		maxBytes += maxSpoolSize(events[i].Tenant, events[i].Record)
	}
	return s.submit(maxBytes, func(t *txn) error { return t.spool(events, []string{sink}) }).Wait()
}

// spool queues the events for the sinks.
func (t *txn) spool(events []audit.Event, sinks []string) error {
	if len(events) == 0 {
		return nil
	}
	if len(sinks) == 0 {
		return errors.New("events with no sink would be lost")
	}
	totals, err := t.spoolTotals()
	if err != nil {
		return err
	}
	var keys []string
	for _, sink := range sinks {
		if strings.Contains(sink, ",") {
			return fmt.Errorf("the sink's name %q has a comma; rename the sink", sink)
		}
		if slices.Contains(keys, sinkKey(sink)) {
			continue
		}
		keys = append(keys, sinkKey(sink))
		cursor, err := t.cursor(sink)
		if err != nil {
			return err
		}
		if cursor.Backlog == 0 {
			cursor.Next, cursor.WaitingSince = totals.Next, time.Now().Unix()
		}
		cursor.Backlog += len(events)
	}
	for len(events) > 0 {
		count := audit.Fitting(events, blockEvents, blockBytes)
		value := encodeBlock(events[:count], keys)
		if err := t.table(spoolTable).put(blockKey(totals.Next), value); err != nil {
			return err
		}
		for _, key := range keys {
			t.routes.add(key, totals.Next, t.cursors[key].stored.Next)
		}
		totals.Next++
		totals.Bytes += int64(len(value))
		events = events[count:]
	}
	return putJSON(t.table(totalsTable), spoolTable, totals)
}

// spooled is a block and where it lies.
type spooled struct {
	block
	number     uint64
	storedSize int
}

// scanSpool visits the sink's blocks from a number on, until visit returns false.
func (t *txn) scanSpool(sink string, from uint64, visit func(spooled) (bool, error)) error {
	spool, sink := t.table(spoolTable), sinkKey(sink)
	for {
		number, found := t.routes.next(sink, from)
		if !found {
			return nil
		}
		key, value, err := spool.seek(blockKey(number))
		if err != nil || key == nil {
			return err
		}
		b, err := decodeBlock(value)
		if err != nil {
			return err
		}
		number = binary.BigEndian.Uint64(key)
		from = number + 1
		if slices.Contains(b.sinks, sink) {
			if more, err := visit(spooled{b, number, len(value)}); err != nil || !more {
				return err
			}
		}
	}
}

// advance moves the sink's cursor over its blocks before end, and deletes
// those that no other sink waits for.
func (t *txn) advance(sink string, end uint64) error {
	cursor, err := t.cursor(sink)
	if err != nil {
		return err
	}
	totals, err := t.spoolTotals()
	if err != nil {
		return err
	}
	err = t.scanSpool(sink, cursor.Next, func(b spooled) (bool, error) {
		if b.number >= end {
			return false, nil
		}
		cursor.Next, cursor.Backlog = b.number+1, cursor.Backlog-b.events
		cursor.WaitingSince = time.Now().Unix()
		for _, other := range b.sinks {
			if waiting, err := t.cursor(other); err != nil || waiting.Next <= b.number {
				return cursor.Backlog > 0, err
			}
		}
		totals.Bytes -= int64(b.storedSize)
		return cursor.Backlog > 0, t.table(spoolTable).delete(blockKey(b.number))
	})
	if err != nil {
		return err
	}
	if err := t.table(notesTable).delete([]byte(sinkKey(sink))); err != nil {
		return err
	}
	return putJSON(t.table(totalsTable), spoolTable, totals)
}
