// Package audit defines the record, the event and their identity.
//
// Fingerprints and ids are a stored format: docs/internals/identity.md specifies them,
// and they must never change.
package audit

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"time"
)

// Identity is what a fingerprint depends on, beside the record.
type Identity struct {
	TenantID string
	// Ignored names the top-level members that are left out.
	Ignored []string
}

// Fingerprint identifies what a record says. Identical actions share one.
type Fingerprint [sha256.Size]byte

// ID identifies one event, on any machine.
type ID [16]byte

// ID returns the id of the nth event with this fingerprint, counting from 1.
func (f Fingerprint) ID(occurrence uint64) ID {
	var input [len(f) + 8]byte
	copy(input[:], f[:])
	binary.BigEndian.PutUint64(input[len(f):], occurrence)
	sum := sha256.Sum256(input[:])
	return ID(sum[:len(ID{})])
}

// String returns the id as 32 hex digits.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Record is one element of a page.
type Record struct {
	// JSON is the record as it came, on one line.
	JSON        []byte
	Fingerprint Fingerprint
	// Time is actionTime in UTC, or zero where that is unreadable.
	Time time.Time
	// Product is the start of that member's JSON text, by which records can be grouped.
	Product string
}

// Event is one occurrence of a record, as sinks receive it.
type Event struct {
	ID ID
	// Tenant is the tenant's name, which needs no escaping in any format or path.
	Tenant string
	// Time is actionTime in UTC, or the time of collection where that is unreadable.
	Time time.Time
	// Record is JSON on one line. It is usually an object, and may hold broken Unicode.
	Record []byte
	// Filed is zero, unless the record has no time or one outside the query that
	// returned it. Then it is the end of that query's range, from which retention runs.
	Filed time.Time
	// Labels are added on the way to a sink, and are never stored.
	Labels Labels
}

// Event returns the record's nth occurrence, counting from 1.
func (r *Record) Event(tenant string, occurrence uint32, collected time.Time) Event {
	event := Event{ID: r.Fingerprint.ID(uint64(occurrence)), Tenant: tenant, Time: r.Time, Record: r.JSON}
	if event.Time.IsZero() {
		event.Time = collected.UTC().Truncate(time.Second)
	}
	return event
}

// Fitting returns how many of the leading events fit both limits, but at least one.
func Fitting(events []Event, maxEvents, maxBytes int) int {
	size := 0
	for i := range events {
		size += len(events[i].Record)
		if i > 0 && (i >= maxEvents || size > maxBytes) {
			return i
		}
	}
	return len(events)
}
