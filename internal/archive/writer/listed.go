package writer

import (
	"context"
	"fmt"
	"io"
	"maps"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
)

// months holds the first days of some months.
type months map[time.Time]bool

func (m months) add(date time.Time) { m[archive.MonthOf(date)] = true }

// listedFiles is what the chain says of the files of some months.
//
// The writer takes each file's length from here. The disk cannot be asked, since a
// file that was deleted or cut would then be written over, and its loss hidden.
type listedFiles struct {
	*scan.FileIndex
	months months
}

// maxListedFiles is how many files the writer remembers before it forgets the months that it does not need.
const maxListedFiles = 100_000

// listed returns the files of the months, up to the chain's end. Call it during a change.
func (w *Writer) listed(ctx context.Context, needed months) (*listedFiles, error) {
	isNew := w.files == nil || !w.files.covers(needed)
	if isNew {
		w.files = w.newListedFiles(needed)
	}
	chain := &w.files.Chain
	if chain.Offset == w.size {
		return w.files, nil
	}
	chain.Manifest = w.manifest
	if err := w.files.CatchUp(ctx); err != nil {
		return nil, err
	}
	if chain.Offset != w.size {
		return nil, fmt.Errorf("%s is %w, and cannot be read to its end; see `auditshipper verify`", w.folder.Path(archive.ManifestName), archive.ErrDamaged)
	}
	// Writing can go on. A file that a lost line has listed does not match, so its day continues in a new one.
	if isNew && len(chain.Faults) > 0 {
		w.reportDamage(chain.Faults[0])
	}
	return w.files, nil
}

func (l *listedFiles) covers(needed months) bool {
	for month := range needed {
		if !l.months[month] {
			return false
		}
	}
	return true
}

func (l *listedFiles) count() (files int) {
	for range l.All() {
		files++
	}
	return files
}

func (w *Writer) newListedFiles(needed months) *listedFiles {
	l := &listedFiles{months: maps.Clone(needed)}
	if w.files != nil && w.files.count() < maxListedFiles/max(w.Peers, 1) {
		maps.Copy(l.months, w.files.months)
	}
	l.FileIndex = w.newIndex(w.manifest, l.months, func(f archive.File) bool { return l.months[archive.MonthOf(f.Day)] })
	l.ChainOnly = true
	l.KeepsFrames = func(f archive.File) bool { return f.Kind == archive.MonthIndexFile }
	return l
}

// newIndex returns an index for files of the months. It skips the part of the manifest
// that lists none of them. The rest is linked to the last entry, which the writer trusts.
func (w *Writer) newIndex(manifest io.ReaderAt, of months, scope func(archive.File) bool) *scan.FileIndex {
	index := w.folder.NewFileIndex(manifest, scope)
	chain := &index.Chain
	chain.NewFastPath, chain.LastSignatureOnly = reader.NewFastPath, true
	skipped := w.size
	for month := range of {
		skipped = min(skipped, w.startOfMonth(manifest, month))
	}
	if end, err := w.reader.ReadManifestEnd(manifest, skipped); err == nil && end.Size == skipped && end.Last != nil {
		chain.ResumeAfter(end.Last, end.Size)
		chain.ID = w.id
	}
	return index
}

// damageOf compares a file's size on disk with the chain's. It returns nil if they agree.
func (w *Writer) damageOf(state *scan.FileState) (*archive.Fault, error) {
	size, exists, err := w.folder.SizeOf(state.Name())
	if err != nil || state.Fault != nil || size == state.Size {
		return state.Fault, err
	}
	fault := &archive.Fault{File: state.Name(), Kind: archive.Cut, Detail: fmt.Sprintf("it has %d bytes, and should have %d", size, state.Size)}
	switch {
	case !exists:
		fault.Kind, fault.Detail = archive.Removed, "it is missing"
	case size < 0:
		fault.Kind, fault.Detail = archive.Changed, "it is no longer a regular file"
	case size > state.Size:
		fault.Kind = archive.Extended
	}
	return fault, nil
}

// mayAppendTo reports whether a file is as long as the chain says, and reports its damage if not.
func (w *Writer) mayAppendTo(files *listedFiles, file archive.File) (bool, error) {
	state := files.Find(file)
	if state == nil {
		_, exists, err := w.folder.SizeOf(file.Name())
		if exists {
			w.reportDamage(archive.Fault{File: file.Name(), Kind: archive.Planted, Detail: "the manifest does not list it"})
		}
		return !exists && err == nil, err
	}
	fault, err := w.damageOf(state)
	if fault != nil {
		w.reportDamage(*fault)
	}
	return fault == nil && err == nil, err
}
