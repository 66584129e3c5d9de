package poller

import (
	"maps"
	"slices"
	"time"

	"auditshipper/internal/coverage"
)

// splitter moves the breaks of a whole window, which may be too long to widen. It asks
// for it in two parts, with one more of its seconds in the smaller part each time, at
// each end in turn, since the order may run either way.
type splitter struct {
	window Range
	// length is how many of the wanted records it held when read whole.
	length int
	// holes are times between its records, where the parts' overlap should hold none.
	holes []time.Time
	turn  int
}

func newSplitter(seen *answer, length int) *splitter {
	occupied := map[int32]bool{}
	for _, s := range seen.seen {
		if seen.within(s.second) {
			occupied[s.second] = true
		}
	}
	s, seconds := &splitter{window: seen.of, length: length}, slices.Sorted(maps.Keys(occupied))
	var between []time.Time
	for i := 0; i <= len(seconds); i++ {
		hole := seen.of
		if i > 0 {
			hole.From = seen.timeOf(seconds[i-1] + 1)
		}
		if i < len(seconds) {
			hole.To = seen.timeOf(seconds[i])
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

func (s *splitter) ranges() []Range {
	if len(s.holes) == 0 {
		return []Range{s.window}
	}
	cut := s.holes[s.hole()]
	return []Range{{From: s.window.From, To: cut}, {From: cut, To: s.window.To}}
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
func (s *splitter) distorts(r *reply) bool {
	if len(s.holes) == 0 || r.length <= s.length {
		return false
	}
	i := s.hole()
	s.holes = slices.Delete(s.holes, i, i+1)
	return true
}

func (s *splitter) mostPages() int { return 0 }
func (s *splitter) heard(*reply)   { s.turn++ }
func (s *splitter) missed(bool)    {}
