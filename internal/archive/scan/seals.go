package scan

import (
	"time"

	"auditshipper/internal/archive"
)

// ReadSeal returns a day's last seal, or else a fault that says why the day has none.
func (f Folder) ReadSeal(tenant string, date time.Time) (*archive.Seal, *archive.Fault, error) {
	file := archive.SealFileOf(tenant, date)
	content, err := f.ReadSmall(file.Name())
	if IsAbsent(err) {
		return nil, &archive.Fault{File: file.Name(), Kind: archive.Removed, Detail: "the day has no seal"}, nil
	}
	if err != nil {
		return nil, nil, Unreadable(err)
	}
	seal, err := archive.ParseSealFile(file, content)
	if err != nil {
		return nil, &archive.Fault{File: file.Name(), Kind: archive.Changed, Detail: "its seal " + err.Error()}, nil
	}
	return seal, nil, nil
}

// ReadExportedSeal is ReadSeal for an export, whose seals must all be from one archive.
func (f Folder) ReadExportedSeal(info *archive.ExportInfo, date time.Time) (*archive.Seal, *archive.Fault, error) {
	seal, fault, err := f.ReadSeal(info.Tenant, date)
	if seal != nil && seal.Archive != info.Archive {
		return nil, &archive.Fault{File: archive.SealFileOf(seal.Tenant, date).Name(), Kind: archive.Changed, Detail: "its seal is from another archive"}, nil
	}
	return seal, fault, err
}

// SealedFiles returns the files that a seal lists, each with one span.
func SealedFiles(seal *archive.Seal) (states []*FileState) {
	for _, listed := range seal.Files {
		states = append(states, &FileState{File: listed.Target(), Size: listed.Bytes, Spans: []Span{SpanOfSealed(listed)}})
	}
	return states
}
