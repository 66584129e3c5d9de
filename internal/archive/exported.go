package archive

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"
)

// ExportName is the file that makes a folder an export.
const ExportName = "export.json"

// ExportInfo says which seals an export should have. It is not signed.
type ExportInfo struct {
	Format  int    `json:"format"`
	Archive string `json:"archive"`
	Tenant  string `json:"tenant"`
	First   string `json:"first_day"`
	Last    string `json:"last_day"`

	Selection Selection `json:"-"`
}

func (f Folder) readExportInfo() (*ExportInfo, error) {
	content, err := f.ReadSmall(ExportName)
	if err != nil {
		return nil, err
	}
	note := &ExportInfo{}
	err = json.Unmarshal(content, note)
	if note.Format > FormatVersion {
		return nil, fmt.Errorf("the export %s %w", f.Dir, NewerFormatError(note.Format))
	}
	first, firstErr := time.Parse(time.DateOnly, note.First)
	last, lastErr := time.Parse(time.DateOnly, note.Last)
	if errors.Join(err, firstErr, lastErr) != nil || note.Format != FormatVersion || last.Before(first) || !tenantFolder.MatchString(note.Tenant) {
		return nil, fmt.Errorf("%s is %w; copy the export again", f.Path(ExportName), ErrDamaged)
	}
	note.Selection = Selection{first, last.Add(OneDay), []string{note.Tenant}}
	return note, nil
}

func (r *Reader) ReadExportedSeal(date time.Time) (*Seal, *Fault, error) {
	s, fault, err := r.ReadSeal(r.export.Tenant, date)
	if s != nil && s.Archive != r.export.Archive {
		return nil, &Fault{SealFileOf(s.Tenant, date).Name(), Changed, "its seal is from another archive"}, nil
	}
	return s, fault, err
}

// verifyExport holds each day to its seal, and the folder to what those list.
func (r *Reader) verifyExport(ctx context.Context, demands Demands, onProgress Progress) (Report, error) {
	found, err := r.ListAll(ctx)
	if err != nil {
		return Report{}, err
	}
	delete(found.Sizes, ExportName)
	report, c, accounts := newReport(), coverage{}, map[string]*FileState{}
	report.Export, report.Format, report.ID, report.Ignored = true, r.export.Format, r.export.Archive, found.Ignored
	covered, plan, events := r.export.Selection, &Plan{Reader: r}, 0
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
			if a.Fault, err = plan.readSpans(ctx, a.File, a.Spans, func(string, io.Reader) error { return nil }); err != nil {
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
