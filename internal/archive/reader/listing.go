package reader

import (
	"bytes"
	"errors"
	"io/fs"
	"iter"
	"maps"
	"path"
	"slices"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// List is empty for a folder that is not there, which retention may just have removed.
func (r *Reader) List(name string) ([]string, error) {
	entries, err := r.FS.ReadDir(r.Path(name))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, scan.Unreadable(err)
	}
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, nil
}

// Tenants lists the names of the tenants' folders.
func (r *Reader) Tenants() ([]string, error) {
	names, err := r.List("")
	return slices.DeleteFunc(names, func(name string) bool { return !archive.IsTenantFolder(name) }), err
}

// FilesIn lists the files in a month's folder, or the month indexes in theirs.
func (r *Reader) FilesIn(month string) ([]archive.File, error) {
	names, err := r.List(month)
	var files []archive.File
	for _, name := range names {
		if file, ok := archive.ParseName(path.Join(month, name)); ok {
			files = append(files, file)
		}
	}
	return files, err
}

// Months returns the selected tenants that have a folder for each selected month.
func (r *Reader) Months(s archive.Selection) (map[time.Time][]string, error) {
	months := map[time.Time][]string{}
	tenants, err := r.Tenants()
	for _, tenant := range slices.DeleteFunc(tenants, func(name string) bool { return !s.HasTenant(name) }) {
		found, err := r.MonthsIn(tenant, s)
		if err != nil {
			return nil, err
		}
		for _, month := range found {
			months[month] = append(months[month], tenant)
		}
	}
	return months, err
}

// MonthsIn returns the months of the range that have a folder within a tenant's, or within that of the stamps.
func (r *Reader) MonthsIn(folder string, s archive.Selection) (months []time.Time, err error) {
	years, err := r.List(folder)
	for _, year := range years {
		if first, err := time.Parse("2006", year); err != nil || !s.Overlaps(first, first.AddDate(1, 0, 0)) {
			continue
		}
		names, err := r.List(folder + "/" + year)
		if err != nil {
			return nil, err
		}
		for _, month := range names {
			if first, err := time.Parse("200601", year+month); err == nil && s.Overlaps(first, first.AddDate(0, 1, 0)) {
				months = append(months, first)
			}
		}
	}
	return months, err
}

// StampFiles lists the lists and tokens in each month that the range touches.
func (r *Reader) StampFiles(s archive.Selection) (files []archive.File, err error) {
	months, err := r.MonthsIn(archive.StampFolder, s)
	for _, month := range months {
		more, err := r.FilesIn(archive.StampFolderOf(month))
		if err != nil {
			return nil, err
		}
		files = append(files, more...)
	}
	return files, err
}

// AllFiles yields the selected data files and seals by day, and lists no folder outside the selection.
func (r *Reader) AllFiles(s archive.Selection) iter.Seq2[archive.File, error] {
	return func(yield func(archive.File, error) bool) {
		months, err := r.Months(s)
		if err != nil {
			yield(archive.File{}, err)
			return
		}
		for _, month := range slices.SortedFunc(maps.Keys(months), time.Time.Compare) {
			var files []archive.File
			for _, tenant := range months[month] {
				more, err := r.FilesIn(archive.Series{Tenant: tenant, Day: month}.Folder())
				if err != nil {
					yield(archive.File{}, err)
					return
				}
				files = append(files, more...)
			}
			slices.SortFunc(files, archive.CompareFiles)
			for _, file := range files {
				if s.HasFile(file) && !yield(file, nil) {
					return
				}
			}
		}
	}
}

// Expiry is what a retention would remove now.
type Expiry struct {
	// Days of the archive's AllDays would go, with Files data files.
	Days, AllDays, Files int
}

// PreviewExpiry returns what removing the days before keptFrom would remove.
func (r *Reader) PreviewExpiry(keptFrom time.Time) (e Expiry, err error) {
	seen := map[time.Time]bool{}
	for file, err := range r.AllFiles(archive.Selection{}) {
		if err != nil {
			return e, err
		}
		kept := file.KeptDay()
		goes := kept.Before(archive.DayOf(keptFrom))
		if goes && file.Kind == archive.DataFile {
			e.Files++
		}
		if goes && !seen[kept] {
			e.Days++
		}
		seen[kept] = true
	}
	e.AllDays = len(seen)
	return e, nil
}

// LikelyOwner returns the tenant id in a folder's newest readable seal, or "". It does
// not ask the chain, so it can catch a mistake in the config but proves nothing.
func (r *Reader) LikelyOwner(folder string) string {
	var sealFiles []archive.File
	for file, err := range r.AllFiles(archive.Selection{Tenants: []string{folder}}) {
		if err == nil && file.Kind == archive.SealFile {
			sealFiles = append(sealFiles, file)
		}
	}
	for _, file := range slices.Backward(sealFiles) {
		content, _ := r.ReadSmall(file.Name(), archive.MaxSealBytes) // No content is no seal.
		for _, line := range slices.Backward(slices.Collect(bytes.Lines(content))) {
			if seal, err := archive.ParseSeal(file, line); err == nil {
				return seal.Owner()
			}
		}
	}
	return ""
}
