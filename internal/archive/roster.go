package archive

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// MonthIndex names the tenants and the strays of one month, so that a reader knows
// what should be there without the whole manifest.
type MonthIndex struct {
	// After is a length of the manifest within which no entry concerns the month.
	After int64
	// Names holds tenants, and the names of stray files.
	Names map[string]bool
	Size  int64
}

const MonthIndexStart = "after "

// ReadMonthIndex returns nil for a roster that is absent.
func (f Folder) ReadMonthIndex(month time.Time) (*MonthIndex, error) {
	content, err := f.ReadSmall(MonthIndexOf(month).Name())
	if IsAbsent(err) {
		return nil, nil
	} else if err != nil {
		return nil, Unreadable(err)
	}
	r := &MonthIndex{Names: map[string]bool{}, Size: int64(len(content))}
	for line := range strings.Lines(string(content)) {
		line, whole := strings.CutSuffix(line, "\n")
		if size, isStart := strings.CutPrefix(line, MonthIndexStart); isStart {
			r.After, _ = strconv.ParseInt(size, 10, 64) // Zero is always right.
		} else if whole {
			r.Names[line] = true
		}
	}
	return r, nil
}

func (r *MonthIndex) tenants() []string {
	return slices.DeleteFunc(slices.Collect(maps.Keys(r.Names)), func(name string) bool { return !tenantFolder.MatchString(name) })
}

func (r *MonthIndex) MisdatedFiles() (files []File) {
	for name := range r.Names {
		if file, named := ParseName(name); named && file.IsMisdated() {
			files = append(files, file)
		}
	}
	return files
}

// MonthIndexes lists the rosters in order.
func (f Folder) MonthIndexes() ([]File, error) { return f.FilesIn(MonthIndexFolder) }

// monthIndexAdditions returns what the rosters lack for files that are about to be written.
func (w *Writer) monthIndexAdditions(files []File) (additions []addition, err error) {
	byMonth := map[time.Time][]File{}
	for _, file := range files {
		byMonth[MonthOf(file.Day)] = append(byMonth[MonthOf(file.Day)], file)
	}
	for _, month := range slices.SortedFunc(maps.Keys(byMonth), time.Time.Compare) {
		var text []byte
		r, err := w.ReadMonthIndex(month)
		files := byMonth[month]
		if err == nil && (r == nil || r.Size == 0) {
			var earlier []File
			r = &MonthIndex{Names: map[string]bool{}}
			earlier, r.After, err = w.beginMonth(month)
			text, files = fmt.Appendf(nil, "%s%d\n", MonthIndexStart, r.After), append(earlier, files...)
		}
		if err != nil {
			return nil, err
		}
		for _, file := range files {
			if file.Kind != MonthIndexFile && !r.Names[file.Tenant] {
				text, r.Names[file.Tenant] = append(text, file.Tenant+"\n"...), true
			}
			if file.IsMisdated() && !r.Names[file.Name()] {
				text, r.Names[file.Name()] = append(text, file.Name()+"\n"...), true
			}
		}
		if len(text) > 0 {
			additions = append(additions, newAddition(MonthIndexOf(month), r.Size, text))
		}
	}
	return additions, nil
}

// beginMonth returns the files that a month has before its roster, as from format 1.
func (w *Writer) beginMonth(month time.Time) (earlier []File, after int64, err error) {
	for file, err := range w.AllFiles(Selection{From: month, To: month.AddDate(0, 1, 0)}) {
		if err != nil {
			return nil, 0, err
		}
		earlier = append(earlier, file)
	}
	// Without the month before, its emptiness may be that of folders that were lost.
	if _, err := w.disk.Stat(w.Path(MonthIndexOf(month.Add(-OneDay)).Name())); err == nil && len(earlier) == 0 {
		after = w.size
	}
	return earlier, after, nil
}

// skippable returns how much of the manifest the rosters say has no entry for the range.
func (f Folder) skippable(manifest io.ReaderAt, s Selection) (size int64) {
	rosters, err := f.MonthIndexes()
	if err != nil || s.From.IsZero() {
		return 0
	}
	next := MonthOf(s.From.UTC())
	for _, file := range rosters {
		if !s.Overlaps(file.Day, file.Day.AddDate(0, 1, 0)) {
			continue
		}
		r, _ := f.ReadMonthIndex(file.Day)
		if r == nil || r.After <= 0 || !file.Day.Equal(next) || !begins(manifest, r.After, file) {
			return 0
		}
		if next = next.AddDate(0, 1, 0); size == 0 || r.After < size {
			size = r.After
		}
	}
	return size
}

// begins reports whether the entry at an offset began the roster, which is otherwise taken on trust.
func begins(manifest io.ReaderAt, offset int64, roster File) bool {
	line, _ := bufio.NewReader(io.NewSectionReader(manifest, offset, MaxLineBytes)).ReadBytes('\n') // Part of a line is no entry.
	e, err := ParseEntry(bytes.TrimSuffix(line, []byte("\n")))
	return err == nil && slices.ContainsFunc(e.Frames, func(f Frame) bool { return f.Target == roster && f.Offset == 0 })
}
