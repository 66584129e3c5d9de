// Package archive writes, verifies and reads the long-term archive: compressed
// lines by tenant and day, and a hash-chained manifest that covers every byte.
// docs/reference/archive-format.md specifies it.
//
// The manifest announces each change before it is made and commits it after, so
// a reader can tell an unfinished write from tampering without any lock.
package archive

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"maps"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"auditshipper/internal/platform/durable"
)

const (
	// FormatVersion is the format that this program writes.
	FormatVersion = 2
	// ManifestName is the manifest's name within the archive's folder.
	ManifestName = "manifest.jsonl"

	OneDay = 24 * time.Hour
)

// Selection is a range of some tenants. A zero end is open, and no tenant means all.
type Selection struct {
	From, To time.Time
	Tenants  []string
}

// Has reports whether the time lies in the range.
func (s Selection) Has(t time.Time) bool { return s.Overlaps(t, t.Add(1)) }

func (s Selection) Overlaps(from, to time.Time) bool {
	return (s.From.IsZero() || to.After(s.From)) && (s.To.IsZero() || from.Before(s.To))
}

// WholeDays rounds the range outward to days in UTC.
func (s Selection) WholeDays() Selection {
	if s.From = DayOf(s.From); !s.To.IsZero() {
		s.To = DayOf(s.To.Add(OneDay - 1))
	}
	return s
}

func (s Selection) Bounded() bool { return !s.From.IsZero() && !s.To.IsZero() }

// Days yields the days that a bounded range touches.
func (s Selection) Days() iter.Seq[time.Time] {
	return func(yield func(time.Time) bool) {
		for date := DayOf(s.From); date.Before(s.To) && yield(date); date = date.Add(OneDay) {
		}
	}
}

func (s Selection) HasTenant(name string) bool {
	return len(s.Tenants) == 0 || slices.ContainsFunc(s.Tenants, func(wanted string) bool { return strings.EqualFold(wanted, name) })
}

func (s Selection) HasFile(f File) bool {
	return f.Kind != MonthIndexFile && s.HasTenant(f.Tenant) && s.Overlaps(f.Day, f.Day.Add(OneDay))
}

// Folder is an archive's place on a disk.
type Folder struct {
	disk durable.FS
	Dir  string
}

func (f Folder) Path(name string) string { return filepath.Join(f.Dir, filepath.FromSlash(name)) }

// List is empty for a folder that is not there, which retention may just have removed.
func (f Folder) List(name string) ([]string, error) {
	entries, err := f.disk.ReadDir(f.Path(name))
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR) {
		return nil, Unreadable(err)
	}
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, nil
}

func Unreadable(err error) error {
	return fmt.Errorf("cannot read the archive: %w; run this as a user who can read all of it", err)
}

var tenantFolder = regexp.MustCompile(`^[a-z0-9_-]+$`)

func (f Folder) Tenants() ([]string, error) {
	names, err := f.List("")
	return slices.DeleteFunc(names, func(name string) bool { return !tenantFolder.MatchString(name) }), err
}

// FilesIn lists the data files and seals in a month's folder.
func (f Folder) FilesIn(month string) ([]File, error) {
	names, err := f.List(month)
	var files []File
	for _, name := range names {
		if file, ok := ParseName(path.Join(month, name)); ok {
			files = append(files, file)
		}
	}
	return files, err
}

// Months returns the selected tenants that have a folder for each selected month.
func (f Folder) Months(s Selection) (map[time.Time][]string, error) {
	months := map[time.Time][]string{}
	tenants, err := f.Tenants()
	for _, tenant := range slices.DeleteFunc(tenants, func(name string) bool { return !s.HasTenant(name) }) {
		years, err := f.List(tenant)
		if err != nil {
			return nil, err
		}
		for _, year := range years {
			if first, err := time.Parse("2006", year); err != nil || !s.Overlaps(first, first.AddDate(1, 0, 0)) {
				continue
			}
			names, err := f.List(tenant + "/" + year)
			if err != nil {
				return nil, err
			}
			for _, month := range names {
				if first, err := time.Parse("200601", year+month); err == nil && s.Overlaps(first, first.AddDate(0, 1, 0)) {
					months[first] = append(months[first], tenant)
				}
			}
		}
	}
	return months, err
}

// AllFiles yields the selected data files and seals by day, and lists no folder outside the selection.
func (f Folder) AllFiles(s Selection) iter.Seq2[File, error] {
	return func(yield func(File, error) bool) {
		months, err := f.Months(s)
		if err != nil {
			yield(File{}, err)
			return
		}
		for _, month := range slices.SortedFunc(maps.Keys(months), time.Time.Compare) {
			var files []File
			for _, tenant := range months[month] {
				more, err := f.FilesIn(Series{Tenant: tenant, Day: month}.Folder())
				if err != nil {
					yield(File{}, err)
					return
				}
				files = append(files, more...)
			}
			slices.SortFunc(files, CompareFiles)
			for _, file := range files {
				if s.HasFile(file) && !yield(file, nil) {
					return
				}
			}
		}
	}
}
