package reader

import (
	"context"
	"fmt"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/audit"
)

// Plan is what the verifier found of a selection. Its Faults are those that belong
// to no day. A day's own faults show when it is read.
type Plan struct {
	*scan.Result
	// Notes says which part of the range the archive is not meant to hold.
	Notes []string
}

// Plan checks the whole manifest, and the hashes and seals of the selection.
func (r *Reader) Plan(ctx context.Context, s archive.Selection) (*Plan, error) {
	return r.plan(ctx, s, false)
}

// PlanWithStamps is Plan, but also checks the hashes of the stamps that may cover the selection.
func (r *Reader) PlanWithStamps(ctx context.Context, s archive.Selection) (*Plan, error) {
	return r.plan(ctx, s, true)
}

func (r *Reader) plan(ctx context.Context, s archive.Selection, withStamps bool) (*Plan, error) {
	found, err := r.Scan(ctx, scan.Options{Trust: r.Trust, Part: &scan.Part{Selection: s, WithStamps: withStamps, List: r.listSizes, NewFastPath: NewFastPath}})
	if err != nil {
		return nil, err
	}
	p := &Plan{Result: found}
	startsBefore := func(first time.Time) bool { return !s.From.IsZero() && s.From.Before(first) }
	if info := found.Export; info != nil && (startsBefore(info.Selection.From) || s.To.After(info.Selection.To)) {
		p.Notes = []string{fmt.Sprintf("the export holds only the days from %s to %s", info.First, info.Last)}
	}
	if startsBefore(found.KeptFrom) {
		p.Notes = []string{"retention has removed the days before " + found.KeptFrom.Format(time.DateOnly)}
	}
	return p, nil
}

func (r *Reader) listSizes(ctx context.Context, part scan.Part) (map[string]int64, error) {
	sizes := map[string]int64{}
	measure := func(file archive.File) error {
		size, exists, err := r.SizeOf(file.Name())
		if exists && part.Has(file) {
			sizes[file.Name()] = size
		}
		return err
	}
	for file, err := range r.AllFiles(part.Selection) {
		if err == nil {
			err = measure(file)
		}
		if err != nil {
			return nil, err
		}
	}
	if part.WithStamps {
		stamps, err := r.StampFiles(archive.Selection{From: part.From})
		for i := 0; i < len(stamps) && err == nil; i++ {
			err = measure(stamps[i])
		}
		if err != nil {
			return nil, err
		}
	}
	return sizes, context.Cause(ctx)
}

// Read is ReadDay for events. It visits each once.
func (p *Plan) Read(ctx context.Context, d scan.Day, visit Visit) ([]archive.Fault, error) {
	return p.ReadDay(ctx, d, Parser(d, visit))
}

// Parser returns a function that visits, each once, the events in lines of the day.
// A caller of ReadDay may drop some lines before it passes the rest to that function.
func Parser(d scan.Day, visit Visit) func(lines []byte) error {
	if !d.MayRepeat() {
		return visit.InLines()
	}
	seen := map[audit.ID]bool{}
	return Visit(func(event audit.Event, line []byte) error {
		if seen[event.ID] {
			return nil
		}
		seen[event.ID] = true
		return visit(event, line)
	}).InLines()
}
