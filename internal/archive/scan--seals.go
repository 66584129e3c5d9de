package archive

import "time"

// ReadSeal returns a day's last seal, or else a fault that says why the day has none.
func (f Folder) ReadSeal(tenant string, date time.Time) (*Seal, *Fault, error) {
	file := SealFileOf(tenant, date)
	content, err := f.ReadSmall(file.Name())
	if IsAbsent(err) {
		return nil, &Fault{File: file.Name(), Kind: Removed, Detail: "the day has no seal"}, nil
	}
	if err != nil {
		return nil, nil, Unreadable(err)
	}
	seal, err := ParseSealFile(file, content)
	if err != nil {
		return nil, &Fault{File: file.Name(), Kind: Changed, Detail: "its seal " + err.Error()}, nil
	}
	return seal, nil, nil
}

// ReadExportedSeal is ReadSeal for an export, whose seals must all be from one archive.
func (f Folder) ReadExportedSeal(info *ExportInfo, date time.Time) (*Seal, *Fault, error) {
	seal, fault, err := f.ReadSeal(info.Tenant, date)
	if seal != nil && seal.Archive != info.Archive {
		return nil, &Fault{File: SealFileOf(seal.Tenant, date).Name(), Kind: Changed, Detail: "its seal is from another archive"}, nil
	}
	return seal, fault, err
}

// SealedFiles returns the files that a seal lists, each with one span.
func SealedFiles(seal *Seal) (states []*FileState) {
	for _, listed := range seal.Files {
		states = append(states, &FileState{File: listed.Target(), Size: listed.Bytes, Spans: []Span{SpanOfSealed(listed)}})
	}
	return states
}
