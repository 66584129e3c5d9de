package checkpoint

import (
	"encoding/binary"
	"time"

	"auditshipper/internal/audit"
)

// Intake says whose records are being added, and where they go.
type Intake struct {
	TenantID, TenantName string
	Sinks                []string
	// LateBefore is the time before which a new record counts as late.
	LateBefore time.Time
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
}

// Add takes records that one query returned together. Where they hold a
// fingerprint m times and n were shipped before, m − n go into the spool.
func (s *Store) Add(intake Intake, records []audit.Record) *Added {
	added, c := &Added{}, takeCensus(records)
	var mostBytes int64
	for i := range records {
		mostBytes += mostSpooled(intake.TenantName, records[i].JSON)
	}
	added.Pending = s.submit(mostBytes, func(t *txn) error {
		shipped, err := t.tenantLedger(intake.TenantID).raise(c)
		if err != nil {
			return err
		}
		var resent []uint32
		if intake.Resend != nil {
			if resent, err = intake.Resend.Tally.ledger(t).raise(c); err != nil {
				return err
			}
		}
		var fresh, again []audit.Event
		now := time.Now()
		for i, at := range c.places {
			switch record := &records[i]; {
			case at.occurrence > shipped[at.key]:
				if fresh == nil {
					fresh = make([]audit.Event, 0, len(records)-i)
				}
				fresh = append(fresh, record.Event(intake.TenantName, at.occurrence, now))
				if !record.Time.IsZero() && record.Time.Before(intake.LateBefore) {
					added.Late++
				}
			case resent != nil && at.occurrence > resent[at.key] && intake.Resend.Wants(record.Time):
				again = append(again, record.Event(intake.TenantName, at.occurrence, now))
			}
		}
		added.New, added.Resent = len(fresh), len(again)
		if len(again) > 0 {
			if err := t.spool(again, []string{intake.Resend.Sink}); err != nil {
				return err
			}
		}
		return t.spool(fresh, intake.Sinks)
	})
	return added
}

// Tally counts the fingerprints that one operation on one tenant has met. It is
// on disk so that memory does not grow with the range, and a restart drops it.
type Tally struct{ prefix []byte }

// NewTally returns an empty tally, to be dropped after use.
func (s *Store) NewTally() Tally {
	return Tally{binary.BigEndian.AppendUint64(nil, s.tallies.Add(1))}
}

// DropTally frees the tally's room.
func (s *Store) DropTally(tally Tally) error {
	return s.update(func(t *txn) error { return t.table(scratchTable).deletePrefix(tally.prefix) })
}

func (tally Tally) ledger(t *txn) ledger { return ledger{t.table(scratchTable), tally.prefix} }
