package search

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/platform/spelling"
)

// plannedDay is a day, and the plan of the archive that has it.
type plannedDay struct {
	scan.Day
	plan *reader.Plan
}

// planned is what there is to read in one archive or several.
type planned struct {
	// days is in the order of time, and then of tenants.
	days   []plannedDay
	damage []error
	notes  []string
}

// add puts prefix before each note.
func (p *planned) add(plan *reader.Plan, prefix string) {
	for _, day := range plan.Days.All() {
		p.days = append(p.days, plannedDay{day, plan})
	}
	for _, fault := range plan.Faults {
		p.damage = append(p.damage, plan.Explain(fault))
	}
	for _, note := range plan.Notes {
		p.notes = append(p.notes, prefix+note)
	}
}

func (s Search) planOne(ctx context.Context, dir string) (p planned, err error) {
	source, err := reader.OpenWithTrust(dir, s.Trust)
	if err != nil {
		return p, err
	}
	for _, tenant := range s.Selection.Tenants {
		if err := source.RequireTenant(tenant); err != nil {
			return p, err
		}
	}
	plan, err := source.Plan(ctx, s.Selection)
	if err == nil {
		p.add(plan, "")
	}
	return p, err
}

func (s Search) plan(ctx context.Context, dir string) (p planned, err error) {
	parent := disk.ReadOnly(dir)
	children := parent.Children()
	if children == nil {
		return s.planOne(ctx, dir)
	}
	children, err = s.chooseChildren(parent, children)
	if err != nil {
		return p, err
	}
	if s.Trust.Head != "" && len(children) > 1 {
		return p, verify.ErrOneHead
	}
	for _, child := range children {
		source, err := reader.OpenWithTrust(parent.Path(child), s.Trust)
		if err == nil && source.ExportInfo != nil {
			err = fmt.Errorf("%s is %w but an export, so it is left out; keep it elsewhere", source.Dir, archive.ErrNoArchive)
		}
		if errors.Is(err, archive.ErrNoArchive) {
			p.damage = append(p.damage, err)
			continue
		} else if err != nil {
			return p, err
		}
		plan, err := source.Plan(ctx, s.Selection)
		if err != nil {
			return p, err
		}
		p.add(plan, child+": ")
	}
	slices.SortStableFunc(p.days, func(a, b plannedDay) int { return a.Day.Day.Compare(b.Day.Day) })
	return p, nil
}

func (s Search) chooseChildren(parent scan.Folder, children []string) (chosen []string, err error) {
	if len(s.Selection.Tenants) == 0 {
		return children, nil
	}
	for _, tenant := range s.Selection.Tenants {
		found, err := parent.ChildrenWith(tenant, children)
		if err != nil {
			return nil, err
		} else if len(found) == 0 {
			return nil, fmt.Errorf("no archive in %s has the tenant %q; %s", parent.Dir, tenant, spelling.Hint(tenant, children))
		}
		chosen = append(chosen, found...)
	}
	slices.Sort(chosen)
	return slices.Compact(chosen), nil
}
