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
	found, err := r.Scan(ctx, scan.Options{Trust: r.Trust, Part: &scan.Part{Selection: s, List: r.listSizes, NewFastPath: NewFastPath}})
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

func (r *Reader) listSizes(ctx context.Context, s archive.Selection) (map[string]int64, error) {
	sizes := map[string]int64{}
	for file, err := range r.AllFiles(s) {
		if err != nil {
			return nil, err
		}
		size, exists, err := r.SizeOf(file.Name())
		if err != nil {
			return nil, err
		}
		if exists {
			sizes[file.Name()] = size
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
