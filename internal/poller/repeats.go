package poller

import (
	"bytes"
	"context"
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
)

const (
	// mostUnsettled bounds the repeated records that a query keeps in memory.
	mostUnsettled = 256
	// mostRecounts bounds the tries for two answers that agree.
	mostRecounts = 4
	// doubtsToLowerACount is more than one, since an answer may skip a true twin.
	doubtsToLowerACount = 2
)

var errPagingMoved = aos.NewQueryFailure("the API's pages keep repeating records, so they may be skipping others")

// sightings counts the fingerprints of one query. Copies on one page are
// distinct actions; copies on different pages may be one record that shifted.
type sightings struct {
	// byPrefix is keyed by 64 bits, to save memory. A collision costs a request.
	byPrefix map[uint64]sighting
	// repeated holds the records seen on several pages, until they are settled.
	repeated map[uint64]audit.Record
	pages    uint32
	// digest is the same for answers with the same records in any order.
	digest uint64
}

type sighting struct{ count, firstPage uint32 }

func newSightings() *sightings {
	return &sightings{byPrefix: map[uint64]sighting{}, repeated: map[uint64]audit.Record{}}
}

func prefixOf(record *audit.Record) uint64 { return binary.BigEndian.Uint64(record.Fingerprint[:]) }

// addPage reports whether the page held a fingerprint that no earlier one did.
func (s *sightings) addPage(records []audit.Record) (anyNew bool) {
	s.pages++
	for i := range records {
		prefix := prefixOf(&records[i])
		seen := s.byPrefix[prefix]
		if seen.count == 0 {
			seen.firstPage, anyNew = s.pages, true
		} else if seen.firstPage != s.pages {
			kept := records[i]
			kept.JSON = bytes.Clone(kept.JSON) // Lets go of the page.
			s.repeated[prefix] = kept
		}
		seen.count++
		s.byPrefix[prefix] = seen
		s.digest += prefix
	}
	return anyNew
}

func (s *sightings) count(record *audit.Record) int { return int(s.byPrefix[prefixOf(record)].count) }

// settleAll ends a query.
func (f *fetch) settleAll(ctx context.Context, seen *sightings) error {
	if err := f.settleTimed(ctx, seen); err != nil {
		return err
	}
	return f.settleUndated(ctx, seen)
}

// settleUndated has no second to ask for, so it reads the whole window again,
// which also brings whatever a shift skipped. The first count stands unless two
// more answers both hold the record, with fewer copies.
func (f *fetch) settleUndated(ctx context.Context, seen *sightings) error {
	fewer := map[uint64]int{}
	for range doubtsToLowerACount {
		if len(seen.repeated) == 0 {
			return nil
		}
		answer := newSightings()
		if err := f.query(ctx, f.window.query(), answer, readOn); err != nil {
			return err
		}
		for prefix, record := range seen.repeated {
			if count := answer.count(&record); count > 0 && count < seen.count(&record) {
				fewer[prefix] = max(fewer[prefix], count)
				continue
			}
			delete(seen.repeated, prefix)
			if err := f.storeCopies(record, seen.count(&record)); err != nil {
				return err
			}
		}
	}
	for prefix, record := range seen.repeated {
		if err := f.storeCopies(record, fewer[prefix]); err != nil {
			return err
		}
	}
	return nil
}

func readOn(aos.Page) (bool, error) { return true, nil }

// settleTimed asks again for the second of each repeat, and believes that
// count. A repeat that is not confirmed gives errPagingMoved.
func (f *fetch) settleTimed(ctx context.Context, seen *sightings) error {
	bySecond := map[int64][]audit.Record{}
	for prefix, record := range seen.repeated {
		if !record.Time.IsZero() {
			bySecond[record.Time.Unix()] = append(bySecond[record.Time.Unix()], record)
			delete(seen.repeated, prefix)
		}
	}
	for _, second := range slices.Sorted(maps.Keys(bySecond)) {
		answer, err := f.recount(ctx, time.Unix(second, 0).UTC())
		if err != nil {
			return err
		}
		moved := false
		for _, record := range bySecond[second] {
			count := answer.count(&record)
			if count == 0 {
				count = seen.count(&record)
			}
			moved = moved || count < seen.count(&record)
			if err := f.storeCopies(record, count); err != nil {
				return err
			}
		}
		if moved {
			return errPagingMoved
		}
	}
	return nil
}

// recount queries one second. If that answer repeats records across pages it
// may have shifted too, so it is asked for until two in a row agree.
func (f *fetch) recount(ctx context.Context, second time.Time) (*sightings, error) {
	var previous *sightings
	for tries := 1; ; tries++ {
		answer := newSightings()
		err := f.query(ctx, f.window.part(second, time.Second).query(), answer, readOn)
		if err != nil || len(answer.repeated) == 0 || previous != nil && previous.digest == answer.digest || tries == mostRecounts {
			return answer, err
		}
		previous = answer
	}
}

func (f *fetch) storeCopies(record audit.Record, count int) error {
	return f.store(slices.Repeat([]audit.Record{record}, count))
}
