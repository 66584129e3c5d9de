package poller

import (
	"time"

	"auditshipper/internal/aos"
)

const (
	// margin is added at each end of a request, since the API does not say which
	// ends it includes, and may compare fractions that it does not print.
	margin        = time.Second
	longestWindow = aos.MaxSpan - 2*margin
	// shortestSlowWindow is where halving for time-outs or for speed stops.
	shortestSlowWindow = time.Minute
)

// Range is the time from From up to, but without, To.
type Range struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
}

func (r Range) span() time.Duration { return r.To.Sub(r.From) }

func (r Range) String() string {
	return r.From.Format(time.RFC3339) + " to " + r.To.Format(time.RFC3339)
}

// WholeSeconds widens the range to what a request can say.
func (r Range) WholeSeconds() Range {
	return Range{r.From.UTC().Truncate(time.Second), r.To.UTC().Add(time.Second - 1).Truncate(time.Second)}
}

// InMargin reports whether only a request's margin can have brought a record
// with this time. A time further out is one that the server reads otherwise.
func (r Range) InMargin(t time.Time) bool {
	asked := r.WholeSeconds()
	near := !t.Before(asked.From.Add(-margin)) && !t.After(asked.To.Add(margin))
	return near && (t.Before(r.From) || !t.Before(r.To))
}

// window is a range and a filter: the work of one query.
type window struct {
	Range
	filter aos.Filter
	// origin numbers the full-length window that this one is, or was cut from.
	origin int
	// restarts counts the times that it has had to begin again.
	restarts int
}

func (w window) query() aos.Query {
	return aos.Query{From: w.From.Add(-margin), To: w.To.Add(margin), Filter: w.filter, Divisible: w.span() > shortestSlowWindow}
}

// part returns a window for a range within w.
func (w window) part(from time.Time, length time.Duration) window {
	return window{Range: Range{from, from.Add(length)}, filter: w.filter, origin: w.origin}
}

// split cuts the window into at most the given number of parts, on whole seconds.
func (w window) split(parts int) []window {
	length := (w.span()/time.Duration(parts) + time.Second - 1).Truncate(time.Second)
	var windows []window
	for from := w.From; from.Before(w.To); from = from.Add(length) {
		windows = append(windows, w.part(from, min(length, w.To.Sub(from))))
	}
	return windows
}

// windowsOf covers the range, oldest first. An instant gets one window too.
func windowsOf(r Range, filters []aos.Filter) []window {
	var windows []window
	for from := r.From; from.Before(r.To) || from.Equal(r.From) && from.Equal(r.To); from = from.Add(longestWindow) {
		for _, filter := range filters {
			windows = append(windows, window{Range: Range{from, earliest(from.Add(longestWindow), r.To)}, filter: filter, origin: len(windows)})
		}
	}
	return windows
}

// earliest passes over a zero time.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
