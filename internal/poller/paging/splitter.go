package paging

import (
	"maps"
	"slices"
	"time"

	"auditshipper/internal/coverage"
)

// splitter is the strategy for a whole range, which may be too long to widen. It asks
// for the range in two parts, and moves the cut inwards by one occupied second at a time.
// It works from each end in turn, since the API's order may run either way.
type splitter struct {
	whole coverage.Range
	// length is how many of the wanted records it held when read whole.
	length int
	// holes are times between its records, where the parts' overlap should hold none.
	holes []time.Time
	turn  int
}

func newSplitter(a *Answer, length int) *splitter {
	occupied := map[int32]bool{}
	for _, c := range a.seen {
		if a.within(c.second) {
			occupied[c.second] = true
		}
	}
	s := &splitter{whole: a.asked, length: length}
	seconds := slices.Sorted(maps.Keys(occupied))
	var between []time.Time
	for i := 0; i <= len(seconds); i++ {
		hole := a.asked
		if i > 0 {
			hole.From = a.timeOf(seconds[i-1] + 1)
		}
		if i < len(seconds) {
			hole.To = a.timeOf(seconds[i])
		}
		if hole.Span() > coverage.RecordSpan {
			s.holes = append(s.holes, hole.Middle())
		} else if i > 0 && i < len(seconds) {
			between = append(between, hole.To)
		}
	}
	if len(s.holes) < 3 {
		s.holes = append(s.holes, between...)
		slices.SortFunc(s.holes, time.Time.Compare)
	}
	return s
}

func (s *splitter) ranges() []coverage.Range {
	if len(s.holes) == 0 {
		return []coverage.Range{s.whole}
	}
	cut := s.holes[s.hole()]
	return []coverage.Range{{From: s.whole.From, To: cut}, {From: cut, To: s.whole.To}}
}

func (s *splitter) hole() int {
	// The outermost holes may have no record beyond them.
	i := (1 + s.turn/2) % len(s.holes)
	if s.turn%2 == 1 {
		return len(s.holes) - 1 - i
	}
	return i
}

// distorts gives up a hole whose parts hold more than the whole. A record with no
// time may lie in it, and then comes with the margin of each part.
func (s *splitter) distorts(r *Round) bool {
	if len(s.holes) == 0 || r.wanted.length <= s.length {
		return false
	}
	i := s.hole()
	s.holes = slices.Delete(s.holes, i, i+1)
	return true
}

func (s *splitter) maxPages() int   { return 0 }
func (s *splitter) answered(*Round) { s.turn++ }
func (s *splitter) missed(bool)     {}
