package fetch

import (
	"context"
	"slices"
	"time"

	"auditshipper/internal/coverage"
)

const (
	// maxFruitlessFailures in a row end the narrowing. It is more than it takes to get
	// from a week to a second, with both halves failing each time.
	maxFruitlessFailures = 48
	// maxFailures ends it where the API fails for whatever holds a record. The next try goes on.
	maxFailures = 400
)

// failure is a window that fails while the API answers for others.
type failure struct {
	window Window
	cause  error
	// refused is as in outcome.
	refused bool
}

// narrow halves the failures down to the seconds at fault, and returns what still fails.
func (s *scheduler) narrow(ctx context.Context, failures []failure) ([]failure, error) {
	fruitless, failed := 0, 0
	for fruitless < maxFruitlessFailures && failed < maxFailures {
		i := nextToHalve(failures)
		if i < 0 {
			break
		}
		halves := failures[i].window.split(2)
		for h := range halves {
			halves[h].suspect, halves[h].derived, halves[h].attempts = true, true, 1
			if halves[h].Span() <= time.Second {
				halves[h].attempts = 3
			}
		}
		again, err := s.readAll(ctx, halves)
		failures = slices.Replace(failures, i, i+1, again...)
		if err != nil {
			return failures, err
		}
		failed += len(again)
		fruitless += len(again)
		if len(again) < len(halves) {
			fruitless = 0
		}
	}
	return failures, nil
}

// nextToHalve returns the failure to halve next, or -1. Where a long range
// fails as a whole, only its edges can give way, so those come first.
func nextToHalve(failures []failure) int {
	inner := -1
	for i, f := range failures {
		w := f.window
		if w.Span() <= time.Second || w.suspect && !w.derived || f.pastTheEdge(failures) {
			continue
		}
		before := slices.ContainsFunc(failures, func(g failure) bool { return g.window.filter == w.filter && g.window.To.Equal(w.From) })
		after := slices.ContainsFunc(failures, func(g failure) bool { return g.window.filter == w.filter && g.window.From.Equal(w.To) })
		if !before || !after {
			return i
		}
		if inner < 0 || w.Span() > failures[inner].window.Span() {
			inner = i
		}
	}
	return inner
}

// pastTheEdge reports whether a refused window is not worth halving. The API's oldest
// record lies in the last one that it refuses, and a day is as near as that need be found.
func (f failure) pastTheEdge(failures []failure) bool {
	later := func(g failure) bool {
		return g.refused && g.window.filter == f.window.filter && g.window.From.After(f.window.From)
	}
	return f.refused && (f.window.Span() <= coverage.Day || slices.ContainsFunc(failures, later))
}
