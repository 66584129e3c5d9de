package reader

import (
	"bufio"
	"bytes"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// MonthIndex names the tenants and the misdated files of one month, so that a reader knows
// what should be there without the whole manifest.
type MonthIndex struct {
	// After is a length of the manifest within which no entry concerns the month.
	After int64
	// Names holds tenants, and the names of misdated files.
	Names map[string]bool
	Size  int64
}

// MonthIndexStart begins the line that holds After.
const MonthIndexStart = "after "

// ReadMonthIndex returns nil for a month index that is absent.
func (r *Reader) ReadMonthIndex(month time.Time) (*MonthIndex, error) {
	content, err := r.ReadSmall(archive.MonthIndexOf(month).Name())
	if scan.IsAbsent(err) {
		return nil, nil
	} else if err != nil {
		return nil, scan.Unreadable(err)
	}
	index := &MonthIndex{Names: map[string]bool{}, Size: int64(len(content))}
	for line := range strings.Lines(string(content)) {
		line, whole := strings.CutSuffix(line, "\n")
		if size, isStart := strings.CutPrefix(line, MonthIndexStart); isStart {
			index.After, _ = strconv.ParseInt(size, 10, 64) // Zero is always right.
		} else if whole {
			index.Names[line] = true
		}
	}
	return index, nil
}

func (m *MonthIndex) tenants() []string {
	return slices.DeleteFunc(slices.Collect(maps.Keys(m.Names)), func(name string) bool { return !archive.IsTenantFolder(name) })
}

// MisdatedFiles returns those of its names that are files.
func (m *MonthIndex) MisdatedFiles() (files []archive.File) {
	for name := range m.Names {
		if file, named := archive.ParseName(name); named && file.IsMisdated() {
			files = append(files, file)
		}
	}
	return files
}

// MonthIndexes lists the month indexes in order.
func (r *Reader) MonthIndexes() ([]archive.File, error) { return r.FilesIn(archive.MonthIndexFolder) }

// skippable returns how much of the manifest the month indexes say has no entry for the range.
func (r *Reader) skippable(manifest io.ReaderAt, s archive.Selection) (size int64) {
	monthIndexes, err := r.MonthIndexes()
	if err != nil || s.From.IsZero() {
		return 0
	}
	next := archive.MonthOf(s.From.UTC())
	for _, file := range monthIndexes {
		if !s.Overlaps(file.Day, file.Day.AddDate(0, 1, 0)) {
			continue
		}
		index, _ := r.ReadMonthIndex(file.Day)
		if index == nil || index.After <= 0 || !file.Day.Equal(next) || !begins(manifest, index.After, file) {
			return 0
		}
		next = next.AddDate(0, 1, 0)
		if size == 0 || index.After < size {
			size = index.After
		}
	}
	return size
}

// begins reports whether the entry at an offset began the month index, which is otherwise taken on trust.
func begins(manifest io.ReaderAt, offset int64, monthIndex archive.File) bool {
	line, _ := bufio.NewReader(io.NewSectionReader(manifest, offset, archive.MaxLineBytes)).ReadBytes('\n') // Part of a line is no entry.
	e, err := archive.ParseEntry(bytes.TrimSuffix(line, []byte("\n")))
	return err == nil && slices.ContainsFunc(e.Frames, func(f archive.Frame) bool { return f.Target == monthIndex && f.Offset == 0 })
}

// SkipToRange spares a new file index the signatures and the lines that the range does not need.
func (r *Reader) SkipToRange(index *scan.FileIndex, s archive.Selection) {
	chain := &index.Chain
	chain.LastSignatureOnly = true
	size := r.skippable(chain.Manifest, s)
	if size == 0 {
		return
	}
	// After a change of key, only the lines before would say which key is in force.
	key := scan.ReadHeader(chain.Manifest).Key
	end, err := r.ReadManifestEnd(chain.Manifest, size)
	if err == nil && end.Size == size && end.Last != nil && end.Last.SignedBy(key) {
		chain.ResumeAfter(end.Last, end.Size)
		chain.SetKey(key)
	}
}
