package poller

import (
	"cmp"
	"math"
	"slices"
	"time"

	"auditshipper/internal/coverage"
)

// widest keeps a second's query within what the API takes.
const widest = 3 * coverage.Day

// maxRetries is how often a wider query is repeated after a failure, before the breaks are taken to be fixed.
const maxRetries = 4

// widener widens a second's query, so that other numbers of records lead it and its
// pages break elsewhere.
type widener struct {
	second Range
	by     time.Duration
	// firstPages is how many the second takes alone, and firstLength how many records it then has.
	firstPages, firstLength int
	// tried is in order of width.
	tried          []width
	turns, retries int
}

type width struct {
	by   time.Duration
	lead int
	// failed ones were too long, or got no answer.
	failed bool
}

func (w *widener) ranges() []Range { return []Range{w.second.Widen(w.by)} }

// mostPages keeps a wider query from costing much more than the first.
func (w *widener) mostPages() int {
	if w.by == 0 {
		return 0
	}
	return 3*w.firstPages + 8
}

// distorts gives up a large answer in which the second has fewer records, since the API may have cut it off.
func (w *widener) distorts(r *reply) bool {
	return w.by > 0 && (r.cutOff || r.total >= SmallestCap && r.length < w.firstLength)
}

func (w *widener) heard(r *reply) {
	if w.by == 0 {
		w.firstPages, w.firstLength = r.pages, r.length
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

// next leaps while that brings more records, then looks between the widths that it
// has tried, and at last goes round again.
func (w *widener) next(last width) {
	w.tried = append(slices.DeleteFunc(w.tried, func(t width) bool { return t.by == last.by }), last)
	slices.SortFunc(w.tried, func(a, b width) int { return cmp.Compare(a.by, b.by) })
	top, between := w.tried[len(w.tried)-1], w.mostUntried()
	growing := len(w.tried) > 1 && top.lead > w.tried[len(w.tried)-2].lead
	switch {
	case !top.failed && top.by < widest && (growing || between == 0):
		w.by = min(16*top.by+2*time.Second, widest)
	case between > 0:
		w.by = between
	default:
		answered := slices.DeleteFunc(slices.Clone(w.tried), func(t width) bool { return t.failed })
		w.turns++
		w.by = answered[w.turns%len(answered)].by
	}
}

// mostUntried returns a width amid the most leads that have not been seen, or 0.
func (w *widener) mostUntried() (by time.Duration) {
	most := 0
	for i, upper := range w.tried[1:] {
		lower := w.tried[i]
		untried := upper.lead - lower.lead - 1
		if upper.failed {
			untried = 1
		}
		middle := time.Duration(math.Sqrt(max(lower.by.Seconds(), 1)*upper.by.Seconds())) * time.Second
		if !lower.failed && middle > lower.by && middle < upper.by && untried > most {
			most, by = untried, middle
		}
	}
	return by
}
