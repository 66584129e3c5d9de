package fetch

import (
	"slices"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/coverage"
)

const (
	// maxRecords in one query keeps its counts to some megabytes.
	maxRecords = 250_000
	// pagesPerPart keeps parts small enough to share out evenly, and large
	// enough that their half-empty last pages cost little.
	pagesPerPart = 8
	maxParts     = 64
)

// density guesses from a window's first pages how many more there are.
//
// The guess decides only whether to split. The parts cover the whole window
// again, so a wrong one costs requests and never a record.
type density struct {
	window coverage.Range
	// pages leaves out the empty ones among the requests.
	requests, pages, records int
	oldest, newest           time.Time
	// Each stays false while every page lies after, or before, those so far.
	notAscending, notDescending bool
	// undated is set once a record had no time.
	undated bool
}

func (d *density) observe(records []audit.Record) {
	d.requests++
	if len(records) == 0 {
		return
	}
	var oldest, newest time.Time
	for i := range records {
		if at := records[i].Time; d.window.Holds(at) || !d.window.Misdated(at) {
			oldest, newest = coverage.Earliest(oldest, at), coverage.Latest(newest, at)
		} else {
			d.undated = d.undated || at.IsZero()
		}
	}
	if d.pages > 0 {
		d.notAscending = d.notAscending || oldest.Before(d.newest)
		d.notDescending = d.notDescending || newest.After(d.oldest)
	}
	d.oldest, d.newest = coverage.Earliest(d.oldest, oldest), coverage.Latest(d.newest, newest)
	d.pages, d.records = d.pages+1, d.records+len(records)
}

// partsWanted returns how many parts to cut the window into, or 1 to read on.
func (d *density) partsWanted(idleWorkers int) int {
	// Identical records with no time can be told apart only within one query.
	if d.window.Span() <= shortestSlowWindow || d.pages < 2 || d.undated && d.records < maxRecords {
		return 1
	}
	left := d.pagesLeft()
	total, workers := float64(d.pages)+left, float64(idleWorkers+1)
	expected := total * float64(d.records) / float64(d.pages)
	switch {
	case idleWorkers > 0 && total/workers+pagesPerPart < left:
		return int(min(max(total/pagesPerPart, workers), maxParts))
	case expected >= maxRecords && (d.pages == 2 || d.records >= maxRecords):
		return int(min(4*expected/maxRecords, maxParts))
	}
	return 1
}

func (d *density) pagesLeft() float64 {
	var unseen time.Duration
	switch {
	case !d.notAscending:
		unseen = d.window.To.Sub(d.newest)
	case !d.notDescending:
		unseen = d.oldest.Sub(d.window.From)
	case d.pages >= 4 && d.pages <= 12:
		// With no order there is no telling. Bet on many while little is lost by it.
		return 100
	}
	return float64(d.pages) * max(unseen, 0).Seconds() / max(d.newest.Sub(d.oldest), time.Second).Seconds()
}

// seen is the whole seconds in which the records so far lie, or the window if none has a time in it.
func (d *density) seen() coverage.Range {
	if d.oldest.IsZero() {
		return d.window
	}
	return coverage.Range{From: coverage.SecondOf(d.oldest).From, To: coverage.SecondOf(d.newest).To}
}

// cutsAroundRecords parts the records so far from the rest of the window, and halves them.
func (d *density) cutsAroundRecords() []time.Time {
	around := d.seen().Widen(2 * coverage.Margin)
	return d.inside(around.From, d.seen().Middle(), around.To)
}

// cutsForLess cuts a window that was interrupted into parts that should take half as
// many requests. Further from the records so far, less is known and the parts grow.
func (d *density) cutsForLess() []time.Time {
	seen, parts := d.seen(), time.Duration(2)
	if d.notAscending && d.notDescending {
		parts = 4
	}
	step := max(seen.Span()/parts, time.Second).Truncate(time.Second)
	cuts := []time.Time{seen.To}
	for at := seen.From; at.Before(seen.To); at = at.Add(step) {
		cuts = append(cuts, at)
	}
	onward := func(at time.Time, step time.Duration) {
		for made := 0; d.window.Holds(at); made++ {
			if made >= min(d.pages, 16) {
				step *= 2
			}
			at = at.Add(step)
			cuts = append(cuts, at)
		}
	}
	// One page shows no order, and a few requests are better spent on it than on guesses.
	if d.pages > 1 && !d.notAscending {
		onward(seen.To, step)
	}
	if d.pages > 1 && !d.notDescending {
		onward(seen.From, -step)
	}
	return d.inside(cuts...)
}

// inside returns those of the times that cut the window, in order, or else its middle.
func (d *density) inside(times ...time.Time) []time.Time {
	times = slices.DeleteFunc(times, func(at time.Time) bool { return !at.After(d.window.From) || !at.Before(d.window.To) })
	if len(times) == 0 {
		return []time.Time{d.window.Middle()}
	}
	return coverage.InOrder(times)
}

// CutsThroughTop cuts the window so that the top product's records lie on both sides.
// Its halves would prove nothing where all the records lie in one of them.
func (r *Result) CutsThroughTop() []time.Time {
	around := density{window: r.Range}
	around.oldest, around.newest = r.Answer.FirstAndLast(r.TopProduct)
	if around.seen().Span() <= coverage.RecordSpan {
		return around.cutsAroundRecords()
	}
	return []time.Time{around.seen().Middle()}
}
