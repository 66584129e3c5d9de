// Package search finds events in an archive and prints them in time order, in
// memory that does not grow with the number of matches.
package search

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/audit"
)

// checkEvery is how many events pass between looks at the context and reports of progress.
const checkEvery = 4096

// Search is a question to an archive, and how to answer it.
type Search struct {
	Selection archive.Selection
	Filter    Filter
	Output    Output
	// Terminal says that the results go to one, so JSON lines need escaping too.
	Terminal bool
	// OnDamage hears of each damaged file, whose readable events still count. It may be nil.
	OnDamage func(error)
	// OnProgress is called only while the output ends with a whole line. It may be nil.
	OnProgress archive.Progress
}

// Summary counts what a search has met, also one that failed.
type Summary struct{ Read, Matched, Damaged int }

// Run prints each day's matches once that day is read. Events of the same time
// keep the archive's order: by tenant, then as collected.
func (s Search) Run(ctx context.Context, reader *archive.Reader, out io.Writer) (Summary, error) {
	for _, tenant := range s.Selection.Tenants {
		if err := reader.RequireTenant(tenant); err != nil {
			return Summary{}, err
		}
	}
	p := &pass{
		Search: s, reader: reader, matcher: newMatcher(s.Filter),
		printer: s.Output.printer(resultWriter{out}, s.Terminal),
		sorter:  sorter{mostBytes: sortBytes, fanIn: sortFanIn},
	}
	defer p.sorter.reset()
	err := p.run(ctx)
	return p.summary, err
}

// pass is one run of a search.
type pass struct {
	Search
	reader           *archive.Reader
	matcher          *matcher
	printer          printer
	sorter           sorter
	current          candidate
	summary          Summary
	files, filesDone int
}

func (p *pass) run(ctx context.Context) error {
	if p.OnProgress != nil {
		for _, err := range p.reader.Files(p.Selection) {
			if err == nil { // The search itself will meet the error.
				p.files++
			}
		}
	}
	var day time.Time
	for file, err := range p.reader.Files(p.Selection) {
		if err != nil {
			return errors.Join(err, p.printDay(ctx))
		}
		if p.filesDone > 0 && !file.Day.Equal(day) {
			if err := p.printDay(ctx); err != nil {
				return err
			}
		}
		day = file.Day
		if err := p.read(ctx, file); err != nil {
			return err
		}
		p.filesDone++
	}
	return p.printDay(ctx)
}

func (p *pass) read(ctx context.Context, file archive.File) error {
	if err := p.check(ctx); err != nil {
		return err
	}
	err := p.reader.Read(file, func(event audit.Event, line []byte) error {
		if p.summary.Read++; p.summary.Read%checkEvery == 0 {
			if err := p.check(ctx); err != nil {
				return err
			}
		}
		p.current.set(event, line)
		if !p.Selection.Has(event.Time) || !p.matcher.matches(&p.current) {
			return nil
		}
		p.summary.Matched++
		return p.sorter.add(ctx, event.Time, p.printer.render(&p.current))
	})
	if !errors.Is(err, archive.ErrDamaged) {
		return err
	}
	if p.summary.Damaged++; p.OnDamage != nil {
		p.OnDamage(err)
	}
	return nil
}

func (p *pass) check(ctx context.Context) error {
	if p.OnProgress != nil {
		p.OnProgress(float64(p.filesDone)/float64(max(p.files, 1)), p.summary.Read)
	}
	return context.Cause(ctx)
}

func (p *pass) printDay(ctx context.Context) error {
	err := p.sorter.drain(ctx, p.printer.print)
	// The flush also ends an interrupted search with a whole line.
	if flushErr := p.printer.flush(); err == nil {
		return flushErr
	}
	return err
}

// candidate is an event whose members are read at most once, and only on demand.
type candidate struct {
	audit.Event
	line    []byte
	members audit.Fields
	isRead  bool
}

func (c *candidate) set(event audit.Event, line []byte) {
	c.Event, c.line, c.isRead = event, line, false
}

func (c *candidate) fields() *audit.Fields {
	if !c.isRead {
		c.members.Read(c.Record)
		c.isRead = true
	}
	return &c.members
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
