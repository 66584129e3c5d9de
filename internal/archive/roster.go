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

// roster names the tenants and the strays of one month, so that a reader knows
// what should be there without the whole manifest.
type roster struct {
	// after is a length of the manifest within which no entry concerns the month.
	after int64
	// names holds tenants, and the names of stray files.
	names map[string]bool
	size  int64
}

const rosterStart = "after "

// readRoster returns nil for a roster that is absent.
func (f folder) readRoster(month time.Time) (*roster, error) {
	content, err := f.readSmall(rosterOf(month).Name())
	if isAbsent(err) {
		return nil, nil
	} else if err != nil {
		return nil, unreadable(err)
	}
	r := &roster{names: map[string]bool{}, size: int64(len(content))}
	for line := range strings.Lines(string(content)) {
		line, whole := strings.CutSuffix(line, "\n")
		if size, isStart := strings.CutPrefix(line, rosterStart); isStart {
			r.after, _ = strconv.ParseInt(size, 10, 64) // Zero is always right.
		} else if whole {
			r.names[line] = true
		}
	}
	return r, nil
}

func (r *roster) tenants() []string {
	return slices.DeleteFunc(slices.Collect(maps.Keys(r.names)), func(name string) bool { return !tenantFolder.MatchString(name) })
}

func (r *roster) strays() (files []File) {
	for name := range r.names {
		if file, named := parseName(name); named && file.isStray() {
			files = append(files, file)
		}
	}
	return files
}

// rosters lists the rosters in order.
func (f folder) rosters() ([]File, error) { return f.filesIn(rosterFolder) }

// enrol returns what the rosters lack for files that are about to be written.
func (w *Writer) enrol(files []File) (additions []addition, err error) {
	byMonth := map[time.Time][]File{}
	for _, file := range files {
		byMonth[monthOf(file.Day)] = append(byMonth[monthOf(file.Day)], file)
	}
	for _, month := range slices.SortedFunc(maps.Keys(byMonth), time.Time.Compare) {
		var text []byte
		r, err := w.readRoster(month)
		files := byMonth[month]
		if err == nil && (r == nil || r.size == 0) {
			var earlier []File
			r = &roster{names: map[string]bool{}}
			earlier, r.after, err = w.beginMonth(month)
			text, files = fmt.Appendf(nil, "%s%d\n", rosterStart, r.after), append(earlier, files...)
		}
		if err != nil {
			return nil, err
		}
		for _, file := range files {
			if file.kind != rosterFile && !r.names[file.Tenant] {
				text, r.names[file.Tenant] = append(text, file.Tenant+"\n"...), true
			}
			if file.isStray() && !r.names[file.Name()] {
				text, r.names[file.Name()] = append(text, file.Name()+"\n"...), true
			}
		}
		if len(text) > 0 {
			additions = append(additions, newAddition(rosterOf(month), r.size, text))
		}
	}
	return additions, nil
}

// beginMonth returns the files that a month has before its roster, as from format 1.
func (w *Writer) beginMonth(month time.Time) (earlier []File, after int64, err error) {
	for file, err := range w.files(Selection{From: month, To: month.AddDate(0, 1, 0)}) {
		if err != nil {
			return nil, 0, err
		}
		earlier = append(earlier, file)
	}
	// Without the month before, its emptiness may be that of folders that were lost.
	if _, err := w.disk.Stat(w.path(rosterOf(month.Add(-day)).Name())); err == nil && len(earlier) == 0 {
		after = w.size
	}
	return earlier, after, nil
}

// skippable returns how much of the manifest the rosters say has no entry for the range.
func (f folder) skippable(manifest io.ReaderAt, s Selection) (size int64) {
	rosters, err := f.rosters()
	if err != nil || s.From.IsZero() {
		return 0
	}
	next := monthOf(s.From.UTC())
	for _, file := range rosters {
		if !s.overlaps(file.Day, file.Day.AddDate(0, 1, 0)) {
			continue
		}
		r, _ := f.readRoster(file.Day)
		if r == nil || r.after <= 0 || !file.Day.Equal(next) || !begins(manifest, r.after, file) {
			return 0
		}
		if next = next.AddDate(0, 1, 0); size == 0 || r.after < size {
			size = r.after
		}
	}
	return size
}

// begins reports whether the entry at an offset began the roster, which is otherwise taken on trust.
func begins(manifest io.ReaderAt, offset int64, roster File) bool {
	line, _ := bufio.NewReader(io.NewSectionReader(manifest, offset, mostLineBytes)).ReadBytes('\n') // Part of a line is no entry.
	e, err := parseEntry(bytes.TrimSuffix(line, []byte("\n")))
	return err == nil && slices.ContainsFunc(e.Frames, func(f Frame) bool { return f.file == roster && f.Offset == 0 })
}
