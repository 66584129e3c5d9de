package scan

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/archive"
)

// exportScan checks an export, which has seals and no manifest.
type exportScan struct {
	*Result
	trust Trust
	// unclaimed has the size of each file on disk that no seal has accounted for yet.
	unclaimed map[string]int64
	days      []Day
}

// scanExport goes by the files on disk, so a range of a thousand years costs no more than a short one.
func (f Folder) scanExport(ctx context.Context, info *archive.ExportInfo, o Options) (_ *Result, err error) {
	s := exportScan{Result: &Result{Folder: f, Export: info, Format: info.Format, ID: info.Archive, Owners: map[string]string{}}, trust: o.Trust}
	days := info.Selection
	if o.Part == nil {
		s.unclaimed = map[string]int64{}
		err = s.walkAllBut(ctx, archive.ExportName, func(name string, size int64) { s.unclaimed[name] = size })
	} else {
		days = days.Within(o.Part.WholeDays())
		// A renamed tenant's files lie in several folders.
		s.unclaimed, err = o.Part.List(ctx, Part{Selection: archive.Selection{From: o.Part.From, To: o.Part.To}, WithStamps: o.Part.WithStamps})
	}
	if err == nil && info.Format > archive.BaseFormat {
		err = s.takeHandovers()
	}
	if err != nil {
		return nil, err
	}
	if o.Trust.Head != "" {
		s.addFault(archive.ExportName, archive.RolledBack, "an export has no chain that could hold a head; check it with --public-key")
	}
	var present []time.Time
	for _, name := range slices.Sorted(maps.Keys(s.unclaimed)) {
		if file, named := archive.ParseName(name); named && file.Kind == archive.SealFile && days.HasFile(file) {
			present = append(present, file.Day)
		}
	}
	for _, date := range present {
		if err := errors.Join(s.takeDay(date), context.Cause(ctx)); err != nil {
			return nil, err
		}
	}
	for _, run := range days.Missing(present) {
		s.takeMissing(run)
	}
	slices.SortFunc(s.days, func(a, b Day) int { return a.Day.Compare(b.Day) })
	for i := range s.days {
		s.Days = append(s.Days, storedDay{whole: &s.days[i]})
	}
	if info.Format > archive.BaseFormat {
		if err := s.takeStamps(ctx, o.Part == nil); err != nil {
			return nil, err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.unclaimed)) {
		s.addFault(name, archive.Planted, "no seal of the export lists it")
	}
	return s.Result, nil
}

func (s *exportScan) addFault(file string, kind archive.FaultKind, detail string) {
	s.Faults = append(s.Faults, archive.Fault{File: file, Kind: kind, Detail: detail})
}

func (s *exportScan) newDay(date time.Time) Day {
	seals := &FileState{File: archive.SealFileOf(s.Export.Tenant, date)}
	return Day{TenantDay: seals.TenantDay(), Seals: seals}
}

// takeMissing reports a whole run of days under the first one's name.
func (s *exportScan) takeMissing(run archive.DayRange) {
	day := s.newDay(run.First)
	if run.Len() == 1 {
		day.Seals.setFault(archive.Removed, "the day has no seal")
	} else {
		day.Seals.setFault(archive.Removed, "the %d days from %s have no seal", run.Len(), run)
	}
	s.days = append(s.days, day)
}

func (s *exportScan) takeDay(date time.Time) error {
	day := s.newDay(date)
	delete(s.unclaimed, day.Seals.Name())
	seal, err := s.readSeal(day.Seals)
	if seal != nil {
		s.takeSeal(&day, seal)
	}
	s.days = append(s.days, day)
	return err
}

// readSeal notes a fault where it returns no seal.
func (s *exportScan) readSeal(seals *FileState) (*archive.Seal, error) {
	content, err := s.ReadSmall(seals.Name(), archive.MaxSealBytes)
	if IsAbsent(err) {
		seals.setFault(archive.Changed, notRegular)
		return nil, nil
	}
	if errors.Is(err, archive.ErrDamaged) {
		seals.setFault(archive.Extended, "it is longer than the limit of %d MiB for a seal", archive.MaxSealBytes>>20)
		return nil, nil
	}
	if err != nil {
		return nil, Unreadable(err)
	}
	lastLine := content[bytes.LastIndexByte(content[:max(len(content)-1, 0)], '\n')+1:]
	seal, err := parseSeal(seals.File, lastLine)
	if err == nil && seal.Archive != s.ID {
		err = errAnotherArchive
	}
	if err != nil {
		seals.setFault(archive.Changed, "its seal %v", err)
		return nil, nil
	}
	if len(lastLine) < len(content) {
		seals.setFault(archive.Extended, "it holds more than its seal")
	}
	seals.LastSeal = spanOfAll(content)
	return seal, nil
}

func (s *exportScan) takeSeal(day *Day, seal *archive.Seal) {
	s.takeKey(day.Day, seal.Key)
	objection := s.trust.objection(seal.Key)
	if objection != "" {
		day.Seals.setFault(archive.Untrusted, "its seal %s", objection)
	}
	if retired := s.Handovers.From(seal.Key); retired != nil && retired.Time.Before(day.Day.Add(archive.OneDay)) {
		objection = "is signed by a key that was retired on " + retired.Time.UTC().Format(time.DateOnly) + ", before the day had ended"
		day.Seals.setFault(archive.RetiredKey, "its seal %s", objection)
	}
	if s.Owners[day.Tenant] == "" {
		s.Owners[day.Tenant] = seal.Owner()
	}
	if seal.Owner() != s.Owners[day.Tenant] {
		day.Seals.setFault(archive.Changed, "its seal has another tenant id than the export's first, so two customers may have had this name")
	}
	if day.Seals.Fault == nil {
		day.Seal, day.Seals.Owners = seal, []string{seal.Owner()}
	}
	for i, listed := range seal.Files {
		data := &FileState{File: listed.Target(), Size: listed.Bytes}
		if objection == "" {
			data.Spans = []Span{SpanOfSealed(listed)} // ReadDay checks it.
		}
		if size := s.unclaimed[listed.File]; size > data.Size {
			data.setFault(archive.Extended, "it has %d bytes, and should have %d", size, data.Size)
		}
		if i == 0 {
			data.Events = int64(seal.Events) // A seal has one count for all of its files.
		}
		delete(s.unclaimed, listed.File)
		day.Data = append(day.Data, data)
	}
}
