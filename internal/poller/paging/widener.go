package paging

import (
	"cmp"
	"math"
	"slices"
	"time"

	"auditshipper/internal/coverage"
)

// maxWidening keeps a second's query within what the API takes.
const maxWidening = 3 * coverage.Day

// maxRetries is how often a wider query is repeated after a failure, before the breaks are taken to be fixed.
const maxRetries = 4

// widener is the strategy for one second. A wider query puts more records before
// that second, so its pages break elsewhere.
type widener struct {
	second coverage.Range
	by     time.Duration
	// firstPages is how many the second takes alone, and firstLength how many records it then has.
	firstPages, firstLength int
	// tried is in order of width.
	tried          []width
	turns, retries int
}

type width struct {
	by time.Duration
	// lead is how many records came before the second.
	lead int
	// failed ones were too long, or got no answer.
	failed bool
}

func (w *widener) ranges() []coverage.Range { return []coverage.Range{w.second.Widen(w.by)} }

// maxPages keeps a wider query from costing much more than the first.
func (w *widener) maxPages() int {
	if w.by == 0 {
		return 0
	}
	return 3*w.firstPages + 8
}

// distorts gives up a large answer in which the second has fewer records, since the API may have cut it off.
func (w *widener) distorts(r *Round) bool {
	return w.by > 0 && (r.cutOff || r.total >= SmallestCap && r.wanted.length < w.firstLength)
}

func (w *widener) answered(r *Round) {
	if w.by == 0 {
		w.firstPages, w.firstLength = r.wanted.pages, r.wanted.length
	}
	w.next(width{by: w.by, lead: r.lead})
}

func (w *widener) missed(failed bool) {
	if failed && w.by > 0 && w.retries < maxRetries {
		w.retries++
	} else if w.by > 0 {
		w.next(width{by: w.by, failed: true})
	}
}

// next picks the next width. It grows fast while that brings more records, then looks
// between the widths that it has tried, and at last repeats them.
func (w *widener) next(last width) {
	w.tried = append(slices.DeleteFunc(w.tried, func(t width) bool { return t.by == last.by }), last)
	slices.SortFunc(w.tried, func(a, b width) int { return cmp.Compare(a.by, b.by) })
	top, between := w.tried[len(w.tried)-1], w.bestUntried()
	growing := len(w.tried) > 1 && top.lead > w.tried[len(w.tried)-2].lead
	switch {
	case !top.failed && top.by < maxWidening && (growing || between == 0):
		w.by = min(16*top.by+2*time.Second, maxWidening)
	case between > 0:
		w.by = between
	default:
		answered := slices.DeleteFunc(slices.Clone(w.tried), func(t width) bool { return t.failed })
		w.turns++
		w.by = answered[w.turns%len(answered)].by
	}
}

// bestUntried returns a width between the two tried ones whose leads lie furthest apart, or 0.
func (w *widener) bestUntried() (by time.Duration) {
	best := 0
	for i, upper := range w.tried[1:] {
		lower := w.tried[i]
		untried := upper.lead - lower.lead - 1
		if upper.failed {
			untried = 1
		}
		middle := time.Duration(math.Sqrt(max(lower.by.Seconds(), 1)*upper.by.Seconds())) * time.Second
		if !lower.failed && middle > lower.by && middle < upper.by && untried > best {
			best, by = untried, middle
		}
	}
	return by
}
