package poller

import (
	"encoding/binary"
	"math"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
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

func newAnswer(of Range) *answer { return &answer{of: of, seen: map[uint64]sighting{}} }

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

func (a *answer) shows(key checkpoint.RecordKey) bool { return a.seen[key.Prefix()].count > 0 }

// addPage reports whether the page held a fingerprint that no earlier one did.
func (a *answer) addPage(records []audit.Record) (anyNew bool) {
	a.pages++
	a.length += len(records)
	for i := range records {
		prefix := prefixOf(&records[i])
		s := a.seen[prefix]
		if s.count == 0 {
			s.second, anyNew = a.secondOf(records[i].Time), true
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
	}
	return anyNew
}

// include adds, once each, the records that the answer has missed.
func (a *answer) include(records []audit.Record) {
	for i := range records {
		if prefix := prefixOf(&records[i]); a.seen[prefix].count == 0 {
			a.seen[prefix] = sighting{second: a.secondOf(records[i].Time), count: 1, bound: 1}
		}
	}
}

// capStep divides every total at which the API may end a query in silence.
const capStep = 500

func mayBeCapped(total int) bool { return total > 0 && total%capStep == 0 }
