package poller

import (
	"context"
	"slices"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller/paging"
)

const (
	// fruitlessFailures in a row end the narrowing. It is more than it takes to get
	// from a week to a second, with both halves failing each time.
	fruitlessFailures = 48
	// mostFailures ends it where the API fails for whatever holds a record. The next try goes on.
	mostFailures = 400
)

// failure is a window that fails while the API answers for others.
type failure struct {
	window
	cause error
	// refused is as in outcome.
	refused bool
}

// narrow halves the failures down to the seconds at fault, and returns what still fails.
func (c *collection) narrow(ctx context.Context, failures []failure) ([]failure, error) {
	for fruitless, failed := 0, 0; fruitless < fruitlessFailures && failed < mostFailures; {
		i := mostPromising(failures)
		if i < 0 {
			break
		}
		halves := failures[i].split(2)
		for h := range halves {
			halves[h].suspect, halves[h].derived, halves[h].attempts = true, true, 1
			if halves[h].Span() <= time.Second {
				halves[h].attempts = 3
			}
		}
		again, err := c.readAll(ctx, halves)
		if failures = slices.Replace(failures, i, i+1, again...); err != nil {
			return failures, err
		}
		if failed, fruitless = failed+len(again), fruitless+len(again); len(again) < len(halves) {
			fruitless = 0
		}
	}
	return failures, nil
}

// mostPromising returns the failure to halve next, or -1. Where a long range
// fails as a whole, only its edges can give way, so those come first.
func mostPromising(failures []failure) int {
	inner := -1
	for i, f := range failures {
		if f.Span() <= time.Second || f.suspect && !f.derived || f.pastTheEdge(failures) {
			continue
		}
		before := slices.ContainsFunc(failures, func(g failure) bool { return g.filter == f.filter && g.To.Equal(f.From) })
		after := slices.ContainsFunc(failures, func(g failure) bool { return g.filter == f.filter && g.From.Equal(f.To) })
		if !before || !after {
			return i
		}
		if inner < 0 || f.Span() > failures[inner].Span() {
			inner = i
		}
	}
	return inner
}

// pastTheEdge reports whether a refused window is not worth halving. The API's oldest
// record lies in the last one that it refuses, and a day is as near as that need be found.
func (f failure) pastTheEdge(failures []failure) bool {
	later := func(g failure) bool { return g.refused && g.filter == f.filter && g.From.After(f.From) }
	return f.refused && (f.Span() <= coverage.Day || slices.ContainsFunc(failures, later))
}

// retryWindows covers gaps. One that is as narrow as it gets is only tried.
func retryWindows(gaps coverage.Gaps, cuts []time.Time) (windows []window) {
	for _, gap := range gaps {
		for _, w := range windowsOf([]coverage.Filter{gap.Filter}, cuts, func(coverage.Filter) coverage.Set { return coverage.SetOf(gap.Range) }) {
			w.attempts, w.suspect = 3, gap.Span() <= coverage.RecordSpan
			windows = append(windows, w)
		}
	}
	return windows
}

// answersElsewhere asks for a minute outside the window, to tell its fault from an outage.
func (f *fetch) answersElsewhere(ctx context.Context, w window) error {
	now := f.moment().api
	before := now
	if w.To.After(now.Add(-2 * time.Minute)) {
		// Another minute each time, in case that one fails too.
		before = w.From.Add(-time.Duration(1+now.Unix()%30) * time.Minute)
	}
	minute := Range{From: before.Add(-time.Minute), To: before}
	for _, bad := range slices.Backward(f.avoid.With(w.Range)) {
		if bad.Widen(coverage.RecordSpan).Overlaps(minute) {
			minute = Range{From: bad.From.Add(-2 * time.Minute), To: bad.From.Add(-time.Minute)}
		}
	}
	seen, fruitful := paging.NewAnswer(minute), 0
	return f.query(ctx, window{Range: minute, filter: w.filter, attempts: 1}.query(), func(page aos.Page) (anyNew, more bool, err error) {
		if anyNew = seen.AddPage(page.Records); anyNew {
			fruitful++
		}
		return anyNew, fruitful < 2, nil
	})
}
