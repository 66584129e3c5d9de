package poller

import (
	"time"

	"auditshipper/internal/audit"
)

const (
	// mostRecords in one query keeps its sightings to some megabytes.
	mostRecords = 400_000
	// pagesPerPart keeps parts small enough to share out evenly, and large
	// enough that their half-empty last pages cost little.
	pagesPerPart = 8
	mostParts    = 64
)

// density guesses from a window's first pages how many more there are.
//
// The guess decides only whether to split. The parts cover the whole window
// again, so a wrong one costs requests and never a record.
type density struct {
	window         window
	pages, records int
	oldest, newest time.Time
	// Each stays false while every page lies after, or before, those so far.
	notAscending, notDescending bool
	timeless                    bool
}

func (d *density) observe(records []audit.Record) {
	if len(records) == 0 {
		return
	}
	var oldest, newest time.Time
	for i := range records {
		d.timeless = d.timeless || records[i].Time.IsZero()
		oldest, newest = earliest(oldest, records[i].Time), latest(newest, records[i].Time)
	}
	if d.pages > 0 {
		d.notAscending = d.notAscending || oldest.Before(d.newest)
		d.notDescending = d.notDescending || newest.After(d.oldest)
	}
	d.oldest, d.newest = earliest(d.oldest, oldest), latest(d.newest, newest)
	d.pages, d.records = d.pages+1, d.records+len(records)
}

// partsWanted returns how many parts to cut the window into, or 1 to read on.
func (d *density) partsWanted(idleWorkers int) int {
	// Twins with no time can be told apart only within one query.
	if d.window.span() <= shortestSlowWindow || d.pages < 2 || d.timeless && d.records < mostRecords {
		return 1
	}
	left := d.pagesLeft()
	total, workers := float64(d.pages)+left, float64(idleWorkers+1)
	expected := total * float64(d.records) / float64(d.pages)
	switch {
	case idleWorkers > 0 && total/workers+pagesPerPart < left:
		return int(min(max(total/pagesPerPart, workers), mostParts))
	case expected >= mostRecords && (d.pages == 2 || d.records >= mostRecords):
		return int(min(4*expected/mostRecords, mostParts))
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
