package checkpoint

import (
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/audit"
)

// Matcher finds out which collected records some archived events are.
type Matcher struct {
	// Held counts the events that were added, each once, under the key by which it was collected.
	Held Counts

	collected Counts
	scanners  []*audit.Scanner
	undated   bool
	seen      map[audit.ID]bool
}

// NewMatcher is for the records of one date, or for those with no time if that is zero.
func NewMatcher(identities []audit.Identity, date time.Time, collected Counts) *Matcher {
	m := &Matcher{Held: Counts{}, collected: collected, undated: date.IsZero(), seen: map[audit.ID]bool{}}
	for _, identity := range identities {
		m.scanners = append(m.scanners, identity.Scanner(nil))
	}
	return m
}

// Add fails with archive.ErrDamaged for an event that holds no record.
func (m *Matcher) Add(event audit.Event, _ []byte) error {
	var record audit.Record
	for _, scanner := range m.scanners {
		var err error
		record, err = scanner.Reset(event.Record).Record()
		if err != nil {
			return archive.ErrDamaged
		}
		if key := KeyOf(&record); m.Held[key] < m.collected[key] {
			break
		}
	}
	if record.Time.IsZero() == m.undated && !m.seen[event.ID] {
		m.seen[event.ID] = true
		m.Held[KeyOf(&record)]++
	}
	return nil
}

// Matched is how many of the collected records were among the events.
func (m *Matcher) Matched() (matched int) {
	for key, count := range m.collected {
		matched += min(count, m.Held[key])
	}
	return matched
}
