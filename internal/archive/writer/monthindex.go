package writer

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// monthIndexStart begins a month index. It is followed by the length of the manifest that lists no file of the month.
const monthIndexStart = "after "

// withMonthIndexes adds, last, what the month indexes lack for the files that the additions begin.
func (w *Writer) withMonthIndexes(ctx context.Context, additions []addition) ([]addition, error) {
	begun := map[time.Time][]archive.File{}
	for _, a := range additions {
		if month := archive.MonthOf(a.Target.Day); a.Offset == 0 {
			begun[month] = append(begun[month], a.Target)
		}
	}
	monthIndexes, err := w.monthIndexAdditions(ctx, begun)
	return append(additions, monthIndexes...), err
}

// monthIndexAdditions returns what the month indexes lack, given the files that each month is about to gain.
func (w *Writer) monthIndexAdditions(ctx context.Context, begun map[time.Time][]archive.File) (additions []addition, err error) {
	if len(begun) == 0 {
		return nil, nil
	}
	needed := months{}
	for month := range begun {
		needed.add(month)
	}
	files, err := w.listed(ctx, needed)
	if err != nil {
		return nil, err
	}
	earlier := map[time.Time][]archive.File{}
	for state := range files.All() {
		if month := archive.MonthOf(state.Day); needed[month] && state.Tenant != "" {
			earlier[month] = append(earlier[month], state.File)
		}
	}
	for _, month := range slices.SortedFunc(maps.Keys(begun), time.Time.Compare) {
		file := archive.MonthIndexOf(month)
		content, usable, err := w.loadMonthIndex(files, file)
		if err != nil {
			return nil, err
		}
		if !usable {
			continue // A repair adds the missing lines.
		}
		text := linesLacking(content, slices.Concat(earlier[month], begun[month]))
		if len(content) == 0 {
			after := w.size
			if len(earlier[month]) > 0 {
				after = 0
			}
			text = fmt.Sprintf("%s%d\n%s", monthIndexStart, after, text)
		}
		if text != "" {
			additions = append(additions, newAddition(file, int64(len(content)), []byte(text)))
		}
	}
	return additions, nil
}

// loadMonthIndex returns no content for a month index that has not begun, and false for one that is damaged.
func (w *Writer) loadMonthIndex(files *listedFiles, file archive.File) (content []byte, usable bool, err error) {
	usable, err = w.mayAppendTo(files, file)
	state := files.Find(file)
	if !usable || state == nil {
		return nil, usable, err
	}
	for _, f := range state.Frames {
		more, fault, err := w.folder.LoadFrame(f, nil)
		if fault != nil {
			w.reportDamage(*fault)
		}
		if fault != nil || err != nil {
			return nil, false, err
		}
		content = append(content, more...)
	}
	return content, true, nil
}

// linesLacking returns the tenants and the misdated files that a month index does not name yet.
func linesLacking(content []byte, files []archive.File) string {
	lacking := map[string]bool{}
	for _, file := range files {
		lacking[file.Tenant+"\n"] = true
		if file.IsMisdated() {
			lacking[file.Name()+"\n"] = true
		}
	}
	for line := range bytes.Lines(content) {
		delete(lacking, string(line))
	}
	return strings.Join(slices.Sorted(maps.Keys(lacking)), "")
}

// eachLineOf visits the lines of a month index as it is on disk, unchecked.
func (w *Writer) eachLineOf(monthIndex archive.File, visit func(line string) (more bool)) error {
	file, size, err := w.folder.Open(monthIndex.Name())
	if scan.IsAbsent(err) {
		return nil
	}
	if err != nil {
		return scan.Unreadable(err)
	}
	defer file.Close()
	// The scanner stops at a line of over 64 KiB, which no sound month index has.
	for lines := bufio.NewScanner(io.NewSectionReader(file, 0, size)); lines.Scan() && visit(lines.Text()); {
	}
	return nil
}

// startOfMonth returns how much of the manifest lists no file of the month. Zero is always right.
func (w *Writer) startOfMonth(manifest io.ReaderAt, month time.Time) (after int64) {
	monthIndex := archive.MonthIndexOf(month)
	_ = w.eachLineOf(monthIndex, func(first string) bool {
		after, _ = strconv.ParseInt(strings.TrimPrefix(first, monthIndexStart), 10, 64)
		return false
	})
	if after <= 0 || after >= w.size {
		return 0
	}
	// The entry at that place must be the one that wrote this very line.
	line, _ := bufio.NewReader(io.NewSectionReader(manifest, after, archive.MaxLineBytes)).ReadBytes('\n') // Part of a line is no entry.
	e, err := archive.ParseEntry(bytes.TrimSuffix(line, []byte("\n")))
	if err != nil {
		return 0
	}
	for _, f := range e.Frames {
		if f.Target != monthIndex || f.Offset != 0 {
			continue
		}
		if fault, err := w.folder.CheckSpan(f.File, scan.SpanOf(f), nil); fault == nil && err == nil {
			return after
		}
	}
	return 0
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
