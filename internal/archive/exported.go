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

// exportNote says which seals an export should have. It is not signed.
type exportNote struct {
	Format  int    `json:"format"`
	Archive string `json:"archive"`
	Tenant  string `json:"tenant"`
	First   string `json:"first_day"`
	Last    string `json:"last_day"`

	selection Selection
}

func (f folder) readExportNote() (*exportNote, error) {
	content, err := f.readSmall(ExportName)
	if err != nil {
		return nil, err
	}
	note := &exportNote{}
	err = json.Unmarshal(content, note)
	if note.Format > FormatVersion {
		return nil, fmt.Errorf("the export %s %w", f.dir, newerFormat(note.Format))
	}
	first, firstErr := time.Parse(time.DateOnly, note.First)
	last, lastErr := time.Parse(time.DateOnly, note.Last)
	if errors.Join(err, firstErr, lastErr) != nil || note.Format != FormatVersion || last.Before(first) || !tenantFolder.MatchString(note.Tenant) {
		return nil, fmt.Errorf("%s is %w; copy the export again", f.path(ExportName), ErrDamaged)
	}
	note.selection = Selection{first, last.Add(day), []string{note.Tenant}}
	return note, nil
}

func (r *Reader) readExportedSeal(date time.Time) (*seal, *Fault, error) {
	s, fault, err := r.readSeal(r.export.Tenant, date)
	if s != nil && s.Archive != r.export.Archive {
		return nil, &Fault{sealsOf(s.Tenant, date).Name(), Changed, "its seal is from another archive"}, nil
	}
	return s, fault, err
}

// verifyExport holds each day to its seal, and the folder to what those list.
func (r *Reader) verifyExport(ctx context.Context, demands Demands, onProgress Progress) (Report, error) {
	found, err := r.survey(ctx)
	if err != nil {
		return Report{}, err
	}
	delete(found.sizes, ExportName)
	report, c, accounts := newReport(), coverage{}, map[string]*account{}
	report.Export, report.Format, report.ID, report.Ignored = true, r.export.Format, r.export.Archive, found.ignored
	covered, plan, events := r.export.selection, &Plan{Reader: r}, 0
	for date := range covered.days() {
		s, fault, err := r.readExportedSeal(date)
		if err = errors.Join(err, context.Cause(ctx)); err != nil {
			return Report{}, err
		}
		seals := &account{File: sealsOf(r.export.Tenant, date), fault: fault}
		if accounts[seals.Name()] = seals; s == nil {
			continue
		}
		report.takeKey(s.Key)
		if !demands.trusts(s.Key) {
			seals.blame(Untrusted, "its seal %s", howSigned(s.Key))
		}
		if found.sizes[seals.Name()] != int64(len(s.line))+1 {
			seals.blame(Extended, "it holds more than its seal")
		}
		seals.sealed = c.takeSeal(s)
		for i, a := range s.accounts(func(File) bool { return true }) {
			if a.fault, err = plan.readSpans(ctx, a.File, a.spans, func(string, io.Reader) error { return nil }); err != nil {
				return Report{}, err
			}
			if size := found.sizes[a.Name()]; size > a.end {
				a.blame(Extended, "it has %d bytes, and should have %d", size, a.end)
			}
			if accounts[a.Name()] = a; i == 0 {
				a.events = int64(s.Events) // A seal counts them for all of its files together.
			}
		}
		if events += s.Events; onProgress != nil {
			onProgress(float64(date.Add(day).Sub(covered.From))/float64(covered.To.Sub(covered.From)), events)
		}
	}
	report.Signed = report.Signed && len(report.Keys) > 0
	c.takeAccounts(&report, accounts)
	for _, name := range slices.Sorted(maps.Keys(found.sizes)) {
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
