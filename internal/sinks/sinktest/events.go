package sinktest

import (
	"fmt"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
)

// Tenant is the tenant of Events.
const Tenant = "contoso"

// Start is the time of event number 0.
var Start = time.Date(2024, time.October, 14, 7, 41, 50, 0, time.UTC)

// Event returns an occurrence of the record, counting from 1, with its true id.
// Its time is Start where the record has none. It panics on broken JSON.
func Event(tenant, record string, occurrence uint64) audit.Event {
	read, err := audit.NewScanner(tenant, []byte(record)).Record()
	if err != nil {
		panic(fmt.Sprintf("sinktest: %s: %v", record, err))
	}
	if read.Time.IsZero() {
		read.Time = Start
	}
	return audit.Event{ID: read.Fingerprint.ID(occurrence), Tenant: tenant, Time: read.Time, Record: read.JSON}
}

// Events returns count different events, a second apart, numbered from first.
func Events(first, count int) []audit.Event {
	events := make([]audit.Event, count)
	for i := range events {
		n := first + i
		at := Start.Add(time.Duration(n) * time.Second).Format(time.RFC3339)
		events[i] = Event(Tenant, fmt.Sprintf(`{"actionTime":%q,"actionUser":"user%d@example.com"}`, at, n), 1)
	}
	return events
}

// Batch returns the events with a new Journal.
func Batch(events ...audit.Event) sinks.Batch {
	return sinks.Batch{Events: events, Journal: &Journal{}}
}
