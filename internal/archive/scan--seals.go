package archive

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// ReadSeal returns a day's last seal, or else says why the day has none.
func (f Folder) ReadSeal(tenant string, date time.Time) (*Seal, *Fault, error) {
	file := SealFileOf(tenant, date)
	content, err := f.ReadSmall(file.Name())
	switch {
	case IsAbsent(err):
		return nil, &Fault{file.Name(), Removed, "the day has no seal"}, nil
	case err != nil:
		return nil, nil, Unreadable(err)
	}
	s, err := ParseSealFile(file, content)
	if err != nil {
		return nil, &Fault{file.Name(), Changed, "its seal " + err.Error()}, nil
	}
	return s, nil, nil
}

func (s *Seal) fileStates(wanted func(File) bool) (fileStates []*FileState) {
	for _, listed := range s.Files {
		if file := listed.Target(); wanted(file) {
			fileStates = append(fileStates, &FileState{File: file, Size: listed.Bytes, Spans: []Span{SpanOfSealed(listed)}})
		}
	}
	return fileStates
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
