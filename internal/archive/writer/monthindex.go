package writer

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
)

// monthIndexAdditions returns what the month indexes lack for files that are about to be written.
func (w *Writer) monthIndexAdditions(files []archive.File) (additions []addition, err error) {
	byMonth := map[time.Time][]archive.File{}
	for _, file := range files {
		byMonth[archive.MonthOf(file.Day)] = append(byMonth[archive.MonthOf(file.Day)], file)
	}
	for _, month := range slices.SortedFunc(maps.Keys(byMonth), time.Time.Compare) {
		var text []byte
		index, err := w.reader.ReadMonthIndex(month)
		files := byMonth[month]
		if err == nil && (index == nil || index.Size == 0) {
			var earlier []archive.File
			index = &reader.MonthIndex{Names: map[string]bool{}}
			earlier, index.After, err = w.beginMonth(month)
			text, files = fmt.Appendf(nil, "%s%d\n", reader.MonthIndexStart, index.After), append(earlier, files...)
		}
		if err != nil {
			return nil, err
		}
		for _, file := range files {
			if file.Kind != archive.MonthIndexFile && !index.Names[file.Tenant] {
				text, index.Names[file.Tenant] = append(text, file.Tenant+"\n"...), true
			}
			if file.IsMisdated() && !index.Names[file.Name()] {
				text, index.Names[file.Name()] = append(text, file.Name()+"\n"...), true
			}
		}
		if len(text) > 0 {
			additions = append(additions, newAddition(archive.MonthIndexOf(month), index.Size, text))
		}
	}
	return additions, nil
}

// beginMonth returns the files that a month has before its month index, as from format 1.
func (w *Writer) beginMonth(month time.Time) (earlier []archive.File, after int64, err error) {
	for file, err := range w.reader.AllFiles(archive.Selection{From: month, To: month.AddDate(0, 1, 0)}) {
		if err != nil {
			return nil, 0, err
		}
		earlier = append(earlier, file)
	}
	// Without the month before, its emptiness may be that of folders that were lost.
	if _, err := w.folder.Disk.Stat(w.folder.Path(archive.MonthIndexOf(month.Add(-archive.OneDay)).Name())); err == nil && len(earlier) == 0 {
		after = w.size
	}
	return earlier, after, nil
}

// withMonthIndexes puts the month indexes' frames last.
func (w *Writer) withMonthIndexes(additions []addition) ([]addition, error) {
	var created []archive.File
	for _, a := range additions {
		if a.Offset == 0 {
			created = append(created, a.Target)
		}
	}
	monthIndexes, err := w.monthIndexAdditions(created)
	return append(additions, monthIndexes...), err
}

// isInMonthIndex reports whether the month index's frame that came with a new file, if any, is whole.
func (w *Writer) isInMonthIndex(f archive.Frame, announced []archive.Frame) bool {
	for i := len(announced) - 1; f.Offset == 0 && i >= 0 && announced[i].Target.Kind == archive.MonthIndexFile; i-- {
		if announced[i].Target == archive.MonthIndexOf(f.Target.Day) {
			_, fault, err := w.folder.LoadFrame(announced[i], nil)
			return fault == nil && err == nil
		}
	}
	return true
}
