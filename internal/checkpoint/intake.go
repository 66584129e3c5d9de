package checkpoint

import (
	"encoding/binary"
	"slices"
	"sync"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/coverage"
)

// Intake says whose records are being added, and where they go.
type Intake struct {
	TenantID, TenantName string
	Sinks                []string
	// Range, unless it is empty, is what the query asked for.
	Range coverage.Range
	// LateBefore is the time before which a new record counts as late.
	LateBefore time.Time
	// ReadBefore is the time whose new records are listed in Added.Belated.
	ReadBefore coverage.Set
	// Resend, if set, gives one sink the records that were shipped before too.
	Resend *Resend
}

// Resend names a sink that wants the known records of a range again.
type Resend struct {
	Sink string
	// Wants reports whether a record with this time, which may be zero, is in the range.
	Wants func(time.Time) bool
	// Tally keeps overlapping queries from resending a record twice.
	Tally Tally
}

// Added is a queued addition. Its counts are valid once Wait has returned nil.
type Added struct {
	*Pending
	New, Late, Resent int
	// Belated holds the new records with a time in the intake's ReadBefore. Each is late or changed.
	Belated []audit.Record
}

// Add takes records that one query returned together. Where they hold a
// fingerprint m times and n were shipped before, m − n go into the spool,
// and their days are unsettled.
func (s *Store) Add(intake Intake, records []audit.Record) *Added {
	added, c := &Added{}, countPage(records)
	var maxBytes int64
	for i := range records {
		maxBytes += maxSpoolSize(intake.TenantName, records[i].JSON)
	}
	added.Pending = s.submit(maxBytes, func(t *txn) error {
		shipped, err := t.seenCounts(intake.TenantID).raise(c)
		if err != nil {
			return err
		}
		var resent []uint32
		if intake.Resend != nil {
			resent, err = intake.Resend.Tally.counts(t).raise(c)
			if err != nil {
				return err
			}
		}
		scratch := scratchEvents.Get().(*[]audit.Event)
		fresh := *scratch
		defer func() {
			clear(fresh) // Lets go of the page.
			*scratch = fresh[:0]
			scratchEvents.Put(scratch)
		}()
		var again []audit.Event
		var misdated []audit.Record
		now := time.Now()
		for i, at := range c.places {
			record := &records[i]
			switch {
			case at.occurrence > shipped[at.key]:
				fresh = append(slices.Grow(fresh, len(records)-i), intake.event(record, at.occurrence, now))
				if intake.ReadBefore.Holds(record.Time) {
					added.Belated = append(added.Belated, *record)
				}
				if !fresh[len(fresh)-1].Filed.IsZero() && !record.Time.IsZero() {
					misdated = append(misdated, *record)
				}
				if !record.Time.IsZero() && record.Time.Before(intake.LateBefore) {
					added.Late++
				}
			case resent != nil && at.occurrence > resent[at.key] && intake.Resend.Wants(record.Time):
				again = append(again, intake.event(record, at.occurrence, now))
			}
		}
		added.New, added.Resent = len(fresh), len(again)
		if len(again) > 0 {
			if err := t.spool(again, []string{intake.Resend.Sink}); err != nil {
				return err
			}
		}
		if _, err := t.misdatedCounts(intake.TenantID).raise(countPage(misdated)); err != nil {
			return err
		}
		if err := t.unsettle(intake, fresh); err != nil {
			return err
		}
		return t.spool(fresh, intake.Sinks)
	})
	return added
}

var scratchEvents = sync.Pool{New: func() any { return new([]audit.Event) }}

func (i *Intake) event(record *audit.Record, occurrence uint32, now time.Time) audit.Event {
	event := record.Event(i.TenantName, occurrence, now)
	if !i.Range.Empty() && i.Range.Misdated(record.Time) {
		event.Filed = i.Range.To
	}
	return event
}

func (t *txn) unsettle(intake Intake, fresh []audit.Event) error {
	if len(fresh) == 0 {
		return nil
	}
	var days []coverage.Range
	for i := range fresh {
		if at := fresh[i].Time; len(days) == 0 || !days[len(days)-1].Holds(at) {
			days = append(days, coverage.DayOf(at))
		}
		if !fresh[i].Filed.IsZero() {
			days = append(days, intake.Range)
		}
	}
	tenant, err := getJSON[Tenant](t.table(tenantsTable), intake.TenantID)
	if err != nil || tenant.Settled == nil {
		return err
	}
	tenant.Unsettle(days...)
	return putJSON(t.table(tenantsTable), intake.TenantID, tenant)
}

// Tally counts the fingerprints that one operation on one tenant has met. It is
// on disk so that memory does not grow with the range, and a restart drops it.
type Tally struct{ prefix []byte }

// NewTally returns an empty tally, to be dropped after use.
func (s *Store) NewTally() Tally {
	return Tally{binary.BigEndian.AppendUint64(nil, s.tallies.Add(1))}
}

// DropTally frees the tallies' room.
func (s *Store) DropTally(tallies ...Tally) error {
	return s.update(func(t *txn) (err error) {
		for i := 0; i < len(tallies) && err == nil; i++ {
			err = t.table(scratchTable).deletePrefix(tallies[i].prefix)
		}
		return err
	})
}

func (tally Tally) counts(t *txn) countTable { return countTable{t.table(scratchTable), tally.prefix} }
