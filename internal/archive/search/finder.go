package search

import (
	"bytes"
	"context"
	"io"
	"sync"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/audit"
	"auditshipper/internal/audit/match"
	"auditshipper/internal/audit/transform"
)

// fullBytes is the size at which a batch must go on.
const fullBytes = 128 << 10

// batch is what was found in some lines of a day: rendered rows, or else counts.
type batch struct {
	rows
	counts                  counts
	read, matched, filtered int
	// The last batch of a day has its faults, or the error that ended it.
	last   bool
	faults []archive.Fault
	err    error
}

var idleBatches = sync.Pool{New: func() any { return new(batch) }}

func newBatch() *batch {
	b := idleBatches.Get().(*batch)
	*b = batch{rows: rows{b.texts[:0], b.slots[:0]}}
	return b
}

// finder checks, decompresses, filters and renders days, on one goroutine.
type finder struct {
	Search
	queue   chan<- *batch
	matcher *match.Matcher
	// printer only renders.
	printer printer
	// sink is nil unless the search has one.
	sink    *sinkView
	current candidate
	key     []byte
	found   *batch
}

func (s Search) newFinder(queue chan<- *batch) *finder {
	f := &finder{
		Search: s, queue: queue, matcher: match.NewMatcher(match.Filter(s.Filter)),
		printer: s.newPrinter(io.Discard, s.longCells), found: newBatch(),
	}
	if s.Sink != nil {
		f.sink = &sinkView{Sink: s.Sink, transformer: transform.New(s.Sink.Rules)}
	}
	return f
}

func (f *finder) findIn(ctx context.Context, day plannedDay) {
	const reportEvery = 16_384
	parse := reader.Parser(day.Day, f.take)
	faults, err := day.plan.ReadDay(ctx, day.Day, func(lines []byte) error {
		f.found.read += bytes.Count(lines, []byte("\n"))
		if err := f.matcher.Prefilter(lines, parse); err != nil {
			return err
		}
		// Mere progress takes no place in the queue that is worth waiting for.
		if f.found.size()+f.found.counts.size >= fullBytes || f.found.read >= reportEvery && len(f.queue) == 0 {
			return f.send(ctx)
		}
		return context.Cause(ctx)
	})
	f.found.last, f.found.faults, f.found.err = true, faults, err
	_ = f.send(ctx) // Whoever has stopped it knows why.
}

func (f *finder) take(event audit.Event, line []byte) error {
	f.current.Reset(event)
	f.current.line = line
	f.current.showIn(f.Zone)
	if !f.Selection.Has(event.Time) || !f.matcher.Matches(&f.current.Candidate) {
		return nil
	}
	if f.sink != nil {
		f.current.Reset(event) // A sink's rules and format know only UTC.
		if !f.sink.apply(&f.current, f.Output) {
			f.found.filtered++
			return nil
		}
		f.current.showIn(f.Zone)
	}
	f.found.matched++
	if len(f.CountBy) > 0 {
		f.key = appendKey(f.key[:0], f.CountBy, &f.current)
		f.found.counts.add(f.key, f.current.Time)
	} else {
		f.found.add(instantOf(event.Time), f.printer.render(&f.current))
	}
	return nil
}

func (f *finder) send(ctx context.Context) error {
	select {
	case f.queue <- f.found:
		f.found = newBatch()
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
