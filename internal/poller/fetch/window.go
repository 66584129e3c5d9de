package fetch

import (
	"slices"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/coverage"
)

const (
	// LongestWindow leaves room for a query's margins.
	LongestWindow = aos.MaxSpan - 2*coverage.Margin
	// shortestSlowWindow is where halving for time-outs or for speed stops.
	shortestSlowWindow = time.Minute
)

// Window is a range and a filter: the work of one query.
type Window struct {
	coverage.Range
	filter coverage.Filter
	// attempts, if set, is how often a page is tried. Otherwise the retry budget decides.
	attempts int
	// suspect windows are parts of one that fails while the API answers others.
	suspect bool
	// derived windows take the place of one on which requests were spent.
	derived bool
	// restarts counts the times that it has had to begin again.
	restarts int
}

func (w Window) query() aos.Query {
	asked := w.Widen(coverage.Margin)
	return aos.Query{
		From: asked.From, To: asked.To, Filter: aos.Filter(w.filter), Attempts: w.attempts,
		Divisible: w.Span() > shortestSlowWindow,
	}
}

func (w Window) gap(reason string) coverage.Gap {
	return coverage.Gap{Range: w.Range, Filter: w.filter, Reason: reason}
}

// over returns a window like w for another range.
func (w Window) over(r coverage.Range) Window {
	w.Range, w.restarts = r, 0
	return w
}

// cutAt cuts the window at those of the times that lie within it, which are in order.
func (w Window) cutAt(times []time.Time) (parts []Window) {
	rest := w.Range
	for _, at := range times {
		if at.After(rest.From) && at.Before(rest.To) {
			parts = append(parts, w.over(coverage.Range{From: rest.From, To: at}))
			rest.From = at
		}
	}
	return append(parts, w.over(rest))
}

// every cuts the window into parts of a length, and a rest.
func (w Window) every(length time.Duration) []Window {
	var times []time.Time
	for at := w.From.Add(length); at.Before(w.To); at = at.Add(length) {
		times = append(times, at)
	}
	return w.cutAt(times)
}

// split cuts the window into at most the given number of parts, on whole seconds.
func (w Window) split(parts int) []Window {
	return w.every((w.Span()/time.Duration(parts) + time.Second - 1).Truncate(time.Second))
}

// ShareOut splits the window among workers, unless it is too short for that to pay.
func (w Window) ShareOut(workers int) []Window {
	if workers <= 1 || w.Span() <= shortestSlowWindow {
		return []Window{w}
	}
	return w.split(workers)
}

// Windows covers what each filter has to read, oldest first. No window reaches across one of the cuts, which are in order.
func Windows(filters []coverage.Filter, cuts []time.Time, unread func(coverage.Filter) coverage.Set) (windows []Window) {
	for _, filter := range filters {
		for _, r := range unread(filter) {
			for _, part := range (Window{Range: r, filter: filter}).cutAt(cuts) {
				windows = append(windows, part.every(LongestWindow)...)
			}
		}
	}
	sortWindows(windows)
	return windows
}

// GapWindows covers gaps, in the given order. A gap that is as narrow as it gets is tried, and not halved.
func GapWindows(gaps coverage.Gaps, cuts []time.Time) (windows []Window) {
	for _, gap := range gaps {
		for _, w := range Windows([]coverage.Filter{gap.Filter}, cuts, func(coverage.Filter) coverage.Set { return coverage.SetOf(gap.Range) }) {
			w.attempts, w.suspect = 3, gap.Span() <= coverage.RecordSpan
			windows = append(windows, w)
		}
	}
	return windows
}

func sortWindows(windows []Window) {
	slices.SortStableFunc(windows, func(a, b Window) int { return a.From.Compare(b.From) })
}
