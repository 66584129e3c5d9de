package fetch

import (
	"bytes"

	"auditshipper/internal/audit"
	"auditshipper/internal/coverage"
)

// Belated counts, by their day, the new records in time that had been read before.
// Each has either arrived late, or is a known record that has changed.
type Belated map[coverage.Range]Arrivals

// Arrivals are one day's belated records.
type Arrivals struct {
	Count  int
	Sample audit.Record
}

func (b Belated) add(records []audit.Record) {
	for _, record := range records {
		day := coverage.DayOf(record.Time)
		found := b[day]
		if found.Count == 0 {
			found.Sample = record
			found.Sample.JSON = bytes.Clone(record.JSON) // Lets go of the page.
		}
		found.Count++
		b[day] = found
	}
}

func (b Belated) merge(other Belated) {
	for day, more := range other {
		b[day] = Arrivals{b[day].Count + more.Count, more.Sample}
	}
}
