package archive

import (
	"context"
	"fmt"
	"io"
	"slices"

	"auditshipper/internal/audit"
)

// Replay is a Plan whose hashes were all checked before any event is passed on.
type Replay struct {
	// Faults is what Verify would say of the manifest and the selected files.
	Faults []Fault

	plan *Plan
}

// PrepareReplay checks all that the replay would read.
func (r *Reader) PrepareReplay(ctx context.Context, s Selection, onProgress Progress) (*Replay, error) {
	plan, err := r.Plan(ctx, s)
	if err != nil {
		return &Replay{}, err
	}
	p := &Replay{Faults: plan.Faults, plan: plan}
	for i, d := range plan.Days {
		onProgress.Report(float64(i)/float64(len(plan.Days)), 0)
		faults, err := plan.readFrames(ctx, d, func(string, io.Reader) error { return nil })
		p.Faults = append(p.Faults, faults...)
		if err != nil {
			return p, err
		}
	}
	return p, nil
}

// Run visits the selected events by day and tenant, and then in the order of
// their collection. It checks each frame again, and passes over a bad one only
// if Faults names it.
func (p *Replay) Run(ctx context.Context, visit Visit, onProgress Progress) error {
	events := 0
	for i, d := range p.plan.Days {
		faults, err := p.plan.Read(ctx, d, func(event audit.Event, line []byte) error {
			if !p.plan.selection.Has(event.Time) {
				return nil
			}
			events++
			return visit(event, line)
		})
		if err != nil {
			return err
		}
		for _, fault := range faults {
			if !slices.ContainsFunc(p.Faults, func(known Fault) bool { return known.File == fault.File && known.Kind == fault.Kind }) {
				return fmt.Errorf("%s was %s during the replay; see `auditshipper verify`", p.plan.Path(fault.File), fault.Kind)
			}
		}
		onProgress.Report(float64(i+1)/float64(len(p.plan.Days)), events)
	}
	return nil
}
