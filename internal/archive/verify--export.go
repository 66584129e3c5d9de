package archive

import (
	"context"
	"errors"
	"maps"
	"slices"
)

// verifyExport holds each day to its seal, and the folder to what those list.
func (r *Reader) verifyExport(ctx context.Context, demands Demands, onProgress Progress) (Report, error) {
	found, err := r.ListAll(ctx)
	if err != nil {
		return Report{}, err
	}
	delete(found.Sizes, ExportName)
	report, c, accounts := newReport(), coverage{}, map[string]*FileState{}
	report.Export, report.Format, report.ID, report.Ignored = true, r.export.Format, r.export.Archive, found.Ignored
	covered, events := r.export.Selection, 0
	for date := range covered.Days() {
		s, fault, err := r.ReadExportedSeal(date)
		if err = errors.Join(err, context.Cause(ctx)); err != nil {
			return Report{}, err
		}
		seals := &FileState{File: SealFileOf(r.export.Tenant, date), Fault: fault}
		if accounts[seals.Name()] = seals; s == nil {
			continue
		}
		report.takeKey(s.Key)
		if !demands.trusts(s.Key) {
			seals.SetFault(Untrusted, "its seal %s", howSigned(s.Key))
		}
		if found.Sizes[seals.Name()] != int64(len(s.Line))+1 {
			seals.SetFault(Extended, "it holds more than its seal")
		}
		seals.sealed = c.takeSeal(s)
		for i, a := range s.fileStates(func(File) bool { return true }) {
			if a.Fault, err = r.CheckSpan(a.Name(), a.Spans[0], nil); err != nil {
				return Report{}, err
			}
			if size := found.Sizes[a.Name()]; size > a.Size {
				a.SetFault(Extended, "it has %d bytes, and should have %d", size, a.Size)
			}
			if accounts[a.Name()] = a; i == 0 {
				a.Events = int64(s.Events) // A seal counts them for all of its files together.
			}
		}
		if events += s.Events; onProgress != nil {
			onProgress(float64(date.Add(OneDay).Sub(covered.From))/float64(covered.To.Sub(covered.From)), events)
		}
	}
	report.Signed = report.Signed && len(report.Keys) > 0
	c.takeFiles(&report, accounts)
	for _, name := range slices.Sorted(maps.Keys(found.Sizes)) {
		if accounts[name] == nil {
			report.Faults = append(report.Faults, Fault{name, Planted, "no seal of the export lists it"})
		}
	}
	if demands.Head != "" {
		report.Faults = append(report.Faults, Fault{ExportName, RolledBack, "an export has no chain that could hold a head; check it with --public-key"})
	}
	report.judge(demands, c)
	return report, nil
}
