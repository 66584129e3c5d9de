package poller

import (
	"slices"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/coverage"
)

const (
	longestWindow = aos.MaxSpan - 2*coverage.Margin
	// shortestSlowWindow is where halving for time-outs or for speed stops.
	shortestSlowWindow = time.Minute
)

// window is a range and a filter: the work of one query.
type window struct {
	Range
	filter coverage.Filter
	// attempts, if set, is how often a page is tried. Otherwise patience decides.
	attempts int
	// suspect windows are parts of one that fails while the API answers others.
	suspect bool
	// derived windows take the place of one on which requests were spent.
	derived bool
	// restarts counts the times that it has had to begin again.
	restarts int
}

func (w window) query() aos.Query {
	asked := w.Widen(coverage.Margin)
	return aos.Query{
		From: asked.From, To: asked.To, Filter: aos.Filter(w.filter), Attempts: w.attempts,
		Divisible: w.Span() > shortestSlowWindow,
	}
}

// over returns a window like w for another range.
func (w window) over(r Range) window {
	w.Range, w.restarts = r, 0
	return w
}

// cutAt cuts the window at those of the times that lie within it, which are in order.
func (w window) cutAt(times []time.Time) (parts []window) {
	rest := w.Range
	for _, at := range times {
		if at.After(rest.From) && at.Before(rest.To) {
			parts, rest.From = append(parts, w.over(Range{From: rest.From, To: at})), at
		}
	}
	return append(parts, w.over(rest))
}

// every cuts the window into parts of a length, and a rest.
func (w window) every(length time.Duration) []window {
	var times []time.Time
	for at := w.From.Add(length); at.Before(w.To); at = at.Add(length) {
		times = append(times, at)
	}
	return w.cutAt(times)
}

// split cuts the window into at most the given number of parts, on whole seconds.
func (w window) split(parts int) []window {
	return w.every((w.Span()/time.Duration(parts) + time.Second - 1).Truncate(time.Second))
}

// windowsOf covers what each filter has to read, oldest first.
func windowsOf(filters []coverage.Filter, cuts []time.Time, unread func(coverage.Filter) coverage.Set) (windows []window) {
	for _, filter := range filters {
		for _, r := range unread(filter) {
			for _, part := range (window{Range: r, filter: filter}).cutAt(cuts) {
				windows = append(windows, part.every(longestWindow)...)
			}
		}
	}
	sortWindows(windows)
	return windows
}

func sortWindows(windows []window) {
	slices.SortStableFunc(windows, func(a, b window) int { return a.From.Compare(b.From) })
}
