package checkpoint

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// Undelivered is what one sink has not taken of a departed tenant.
type Undelivered struct {
	Sink                 string
	Backlog, DeadLetters int
	// Interrupted is set if the sink may have written a part of a batch that mixes these events with
	// other tenants'. Without them it could not tell how far it got, and would write the others twice.
	Interrupted bool
}

// Erased is what forgetting a tenant removes besides its own records.
type Erased struct {
	// Undelivered is in the order of the sinks' names.
	Undelivered []Undelivered
	// Sinks are those of the departure's that are removed.
	Sinks []string
}

// ErrInterrupted refuses to forget a tenant while some Undelivered is Interrupted.
var ErrInterrupted = errors.New("a sink has begun a batch that mixes the tenant's events with others")

// eraser removes one tenant within a transaction.
type eraser struct {
	*Departure
	txn      *txn
	owner    eventOwner
	redactor redactor
	// undelivered is by the sink's key.
	undelivered  map[string]*Undelivered
	removedSinks []string
}

// erasures has a step for every bucket, in the order in which they must run. ForgetTenant
// refuses a state with any other bucket, so a new one cannot be overlooked.
var erasures = []struct {
	buckets []string
	erase   func(*eraser) error
}{
	// These two come first, since they need the counts to tell whose an event is.
	{[]string{spoolTable, notesTable}, (*eraser).eraseBacklog},
	{[]string{deadTable}, (*eraser).eraseDeadLetters},
	{[]string{cursorsTable}, (*eraser).eraseCursors},
	{[]string{totalsTable}, (*eraser).eraseConditions},
	{[]string{archivesTable}, (*eraser).eraseArchives},
	{[]string{sealingsTable}, (*eraser).eraseSealings},
	{[]string{tenantsTable, countsTable, misdatedTable, daysTable}, (*eraser).eraseProgress},
	// The format's number is no tenant's, and Open empties the tallies.
	{[]string{metaBucket, scratchTable}, func(*eraser) error { return nil }},
}

// PreviewForgetTenant returns what ForgetTenant would remove, and changes nothing.
func (s *Store) PreviewForgetTenant(d Departure) (erased Erased, err error) {
	err = s.inWriter(func() error {
		return s.transact(true, func(t *txn) (err error) {
			erased, err = t.erase(&d)
			return err
		})
	})
	return erased, err
}

// ForgetTenant removes the tenant with its undelivered events. Nothing else may use the store meanwhile.
//
// bbolt leaves deleted bytes in free pages. So the removal is never committed: what remains
// is copied to a new file, which takes the old one's place. A crash leaves one or the other.
func (s *Store) ForgetTenant(d Departure) error {
	if s.onCopy() {
		return errors.New("the state is open only to look at")
	}
	var totals spoolTotals
	fill := func(into *database) error {
		if err := keepOwner(into.file, s.db.file); err != nil {
			return err
		}
		return s.transact(true, func(t *txn) error {
			erased, err := t.erase(&d)
			if err != nil {
				return err
			}
			if slices.ContainsFunc(erased.Undelivered, func(u Undelivered) bool { return u.Interrupted }) {
				return ErrInterrupted
			}
			totals, err = t.spoolTotals()
			if err != nil {
				return err
			}
			return compact(into.DB, t.tx)
		})
	}
	return s.inWriter(func() error {
		if err := s.replaceFile(fill, s.renameOverOwnFile); err != nil {
			return err
		}
		s.publishTotals(totals)
		return nil
	})
}

func (t *txn) erase(d *Departure) (erased Erased, err error) {
	if err := t.tx.ForEach(requireErasure); err != nil {
		return erased, err
	}
	e := &eraser{Departure: d, txn: t, redactor: newRedactor(d.Words), undelivered: map[string]*Undelivered{}}
	e.owner, err = t.newEventOwner(d)
	if err != nil {
		return erased, err
	}
	for _, step := range erasures {
		if err := step.erase(e); err != nil {
			return erased, err
		}
	}
	for _, sink := range slices.Sorted(maps.Keys(e.undelivered)) {
		erased.Undelivered = append(erased.Undelivered, *e.undelivered[sink])
	}
	erased.Sinks = e.removedSinks
	return erased, t.flushCursors()
}

func requireErasure(bucket []byte, _ *bolt.Bucket) error {
	for _, step := range erasures {
		if slices.Contains(step.buckets, string(bucket)) {
			return nil
		}
	}
	return noErasure("bucket", bucket)
}

func noErasure(kind string, name []byte) error {
	return fmt.Errorf("this is %w: it cannot remove a tenant from the state's %s %q. Please report this", ErrBug, kind, name)
}

func (e *eraser) eraseProgress() error {
	for _, name := range []string{countsTable, misdatedTable, daysTable} {
		if err := e.txn.table(name).deletePrefix(tenantPrefix(e.TenantID)); err != nil {
			return err
		}
	}
	return e.txn.table(tenantsTable).delete([]byte(e.TenantID))
}
