package poller

import (
	"encoding/binary"
	"math"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

// astray stands for the second of a record with no time, or one outside its query.
const astray = math.MinInt32

// answer counts the fingerprints that the pages of one query held.
type answer struct {
	// of is the window, from whose start seconds are counted.
	of Range
	// seen is keyed by 64 bits of the fingerprint, to save memory.
	seen          map[uint64]sighting
	pages, length int
	// questions counts the fingerprints that stood on more than one page.
	questions int
	// shifted has the times of the strays that are near enough to be in a local time.
	shifted map[uint64]time.Time
	// whole and products measure the answer, and each product's part of it.
	whole    measure
	products map[string]*measure
}

type sighting struct {
	second int32
	// count is the copies on all pages, and bound the most on one. Copies on one
	// page are twins, but those on different pages may be one record that shifted.
	count, bound uint32
	// onPage is the copies on the last page that held any.
	page, onPage uint32
}

func (s sighting) inQuestion() bool { return s.count > s.bound }

func newAnswer(of Range) *answer {
	return &answer{of: of, seen: map[uint64]sighting{}, shifted: map[uint64]time.Time{}, products: map[string]*measure{}}
}

func prefixOf(record *audit.Record) uint64 { return binary.BigEndian.Uint64(record.Fingerprint[:]) }

func (a *answer) secondOf(t time.Time) int32 {
	second := t.Unix() - a.of.From.Unix()
	if (second < 0 || t.Unix() >= a.of.To.Unix()) && a.of.Stray(t) {
		return astray
	}
	return int32(second)
}

func (a *answer) timeOf(second int32) time.Time {
	return a.of.From.Add(time.Duration(second) * time.Second)
}

// within is false for the margins, which are other windows' to vouch for, and for strays.
func (a *answer) within(second int32) bool {
	return second >= 0 && int64(second) < a.of.To.Unix()-a.of.From.Unix()
}

// place returns the second of a record that the answer has not held before.
func (a *answer) place(record *audit.Record) int32 {
	second := a.secondOf(record.Time)
	if second == astray && a.of.Widen(coverage.MaxZoneOffset).Holds(record.Time) {
		a.shifted[prefixOf(record)] = record.Time
	}
	return second
}

// addPage reports whether the page held a fingerprint that no earlier one did.
func (a *answer) addPage(records []audit.Record) (anyNew bool) {
	a.pages++
	a.length += len(records)
	for i := range records {
		prefix := prefixOf(&records[i])
		s := a.seen[prefix]
		if s.count == 0 {
			s.second, anyNew = a.place(&records[i]), true
		}
		if s.page != uint32(a.pages) {
			if s.count > 0 && !s.inQuestion() {
				a.questions++
			}
			s.page, s.onPage = uint32(a.pages), 0
		}
		s.count++
		s.onPage++
		s.bound = max(s.bound, s.onPage)
		a.seen[prefix] = s
		a.measure(records[i].Product, s.second)
	}
	return anyNew
}

// include adds, once each, the records that the answer has missed.
func (a *answer) include(records []audit.Record) {
	for i := range records {
		if prefix := prefixOf(&records[i]); a.seen[prefix].count == 0 {
			a.seen[prefix] = sighting{second: a.place(&records[i]), count: 1, bound: 1}
		}
	}
}

// tally is what an answer showed of each day.
type tally struct {
	// found is by the date.
	found  map[string]checkpoint.Finding
	oldest time.Time
	// shift is the furthest that a time which looks like a local one lay outside the window.
	shift time.Duration
}

// tally counts a record on the day that it prints, so that the count does not depend on where the windows end.
func (a *answer) tally() (t tally) {
	days := a.of.Widen(coverage.MaxZoneOffset).Days()
	records, undated := make([]int, len(days)), 0
	for prefix, s := range a.seen {
		at := a.timeOf(s.second)
		if s.second == astray {
			at = a.shifted[prefix]
		} else if !a.within(s.second) {
			continue
		}
		if at.IsZero() {
			undated += int(s.count)
			continue
		}
		records[(at.Unix()-days[0].From.Unix())/int64(coverage.Day/time.Second)] += int(s.count)
		t.oldest = coverage.Earliest(t.oldest, at)
	}
	for _, at := range a.shifted {
		t.shift = max(t.shift, a.of.From.Sub(at), at.Sub(a.of.To))
	}
	t.found = map[string]checkpoint.Finding{}
	for i, day := range days {
		finding := checkpoint.Finding{Records: records[i]}
		if day.Overlaps(a.of) {
			finding.Undated = undated
		}
		if finding != (checkpoint.Finding{}) {
			t.found[coverage.Date(day.From)] = finding
		}
	}
	return t
}
