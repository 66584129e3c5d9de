// Package search finds events in an archive and prints them in time order, in
// memory that does not grow with the number of matches.
package search

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/audit/match"
	"auditshipper/internal/platform/progress"
)

// checkEvery is how many rows are printed between looks at the context.
const checkEvery = 4096

// Search is a question to an archive, and how to answer it.
type Search struct {
	Selection archive.Selection
	Filter    Filter
	Trust     scan.Trust
	// CountBy asks for counts in place of events.
	CountBy []Column
	Output  Output
	// Fields chooses the columns of a table or a CSV, or is empty for the usual ones.
	Fields []Column
	// Zone is that of the times, days and hours in a table, a CSV or a count. Nil is UTC.
	Zone *time.Location
	// Sink is nil unless the events are wanted as a sink would get them.
	Sink *Sink
	// Terminal says that the results go to one, so JSON lines need escaping too.
	Terminal bool
	// OnDamage hears of each file that is missing or fails its hashes. Its sound
	// frames still count. It may be nil.
	OnDamage func(error)
	// OnProgress is called only while the output ends with a whole line. It may be nil.
	OnProgress progress.Func

	// longCells is shared by the finders of one run.
	longCells *atomic.Int64
}

// Summary counts what a search has met, also one that failed.
type Summary struct {
	Read, Matched, Damaged int
	// Filtered counts the events that pass the Filter, and that the Sink would not get.
	Filtered int
	// LongCells counts the cells of a CSV that are longer than MaxExcelCellLength.
	LongCells int
	// EmptyColumns are those of CountBy in which no event has a value.
	EmptyColumns []Column
	// Notes says which part of the range the archive is not meant to hold.
	Notes []string
}

// Run prints each day's matches once that day is read. Events of the same time
// keep the archive's order: by tenant, then as collected.
//
// dir is an archive, an export, or the parent folder of an archive for each tenant.
func (s Search) Run(ctx context.Context, dir string, out io.Writer) (Summary, error) {
	plan, err := s.plan(ctx, dir)
	if err != nil {
		return Summary{}, err
	}
	s.longCells = new(atomic.Int64)
	p := &pass{
		Search: s, plan: plan, summary: Summary{Notes: plan.notes},
		sorter: sorter{maxBytes: sortBytes, fanIn: sortFanIn},
	}
	defer p.sorter.reset()
	if len(s.CountBy) > 0 {
		p.tally = &tally{columns: s.CountBy}
	} else {
		p.printer = s.newPrinter(resultWriter{out}, s.longCells)
	}
	err = p.run(ctx)
	if err == nil && p.tally != nil {
		p.summary.EmptyColumns = p.tally.emptyColumns()
		err = p.tally.print(s.Output, resultWriter{out}, s.longCells)
	}
	p.summary.LongCells = int(s.longCells.Load())
	return p.summary, err
}

// pass is one run of a search.
type pass struct {
	Search
	plan planned
	// A pass has a printer or a tally.
	printer rowPrinter
	tally   *tally
	sorter  sorter
	summary Summary
}

func (p *pass) run(ctx context.Context) error {
	for _, damage := range p.plan.damage {
		p.report(damage)
	}
	days := p.plan.days
	for i, b := range p.readAhead(ctx, days) {
		p.summary.Read += b.read
		p.summary.Matched += b.matched
		p.summary.Filtered += b.filtered
		p.OnProgress.Report(float64(i)/float64(len(days)), p.summary.Read)
		for _, fault := range b.faults {
			p.report(days[i].plan.Explain(fault))
		}
		if err := cmp.Or(b.err, context.Cause(ctx), p.take(ctx, b)); err != nil {
			return err
		}
		if b.last && i+1 < len(days) && !days[i+1].Day.Day.Equal(days[i].Day.Day) {
			if err := p.printDay(ctx); err != nil {
				return err
			}
		}
	}
	return p.printDay(ctx)
}

func (p *pass) take(ctx context.Context, b *batch) error {
	if p.tally != nil {
		p.tally.addAll(b.counts)
	}
	for _, s := range b.slots {
		if err := p.sorter.add(ctx, s.at, b.texts[s.start:s.end]); err != nil {
			return err
		}
	}
	return nil
}

func (p *pass) report(damage error) {
	p.summary.Damaged++
	if p.OnDamage != nil {
		p.OnDamage(damage)
	}
}

func (p *pass) printDay(ctx context.Context) error {
	if p.printer == nil {
		return nil
	}
	err := p.sorter.drain(ctx, p.printer.print)
	// The flush also ends an interrupted search with a whole line.
	if flushErr := p.printer.flush(); err == nil {
		return flushErr
	}
	return err
}

// candidate is an event with its line in the archive.
type candidate struct {
	match.Candidate
	line []byte
	// cell has room for a time or an id.
	cell [40]byte
}

func (c *candidate) showIn(zone *time.Location) {
	if zone != nil {
		c.Time = c.Time.In(zone)
	}
}

// resultWriter tells a failure of the output from one of the archive or of sorting.
type resultWriter struct{ io.Writer }

func (w resultWriter) Write(data []byte) (int, error) {
	n, err := w.Writer.Write(data)
	if err != nil {
		err = fmt.Errorf("cannot write the results: %w", err)
	}
	return n, err
}
