package archive

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// FileKind is what a file of the archive holds.
type FileKind uint8

// The kinds of file.
const (
	DataFile FileKind = iota
	SealFile
	MonthIndexFile
	StampListFile
	StampTokenFile
)

// MonthIndexFolder holds the month indexes. No tenant's name has a dot, so none can clash with it.
const MonthIndexFolder = "tenants.d"

// Series is the events of one tenant and day.
//
// Misdated records get a series of their own, in two cases. A record with no time
// is Undated, since the same event may come again with another day. A record
// that the API has Filed under another day is kept apart, since its retention
// runs from that day.
type Series struct {
	// Tenant is the tenant's name in lower case. It is empty for a month index and for a stamp.
	Tenant  string
	Day     time.Time
	Undated bool
	// Filed is zero unless it differs from Day.
	Filed time.Time
	Kind  FileKind
	// Head tells the stamps of one day apart. It is zero for other files.
	Head int64
}

// TenantDay is one day in one tenant's folder.
type TenantDay struct {
	Tenant string
	Day    time.Time
}

// TenantDay returns the folder and the day in its name.
func (s Series) TenantDay() TenantDay { return TenantDay{s.Tenant, s.Day} }

// File is a file that the manifest lists. A series goes on in a further part if one is damaged.
type File struct {
	Series
	Part int
}

// DayOf returns the start of the day in UTC.
func DayOf(t time.Time) time.Time { return t.UTC().Truncate(OneDay) }

// MonthOf returns the start of the month.
func MonthOf(t time.Time) time.Time { return time.Date(t.Year(), t.Month(), 1, 0, 0, 0, 0, time.UTC) }

// SealFileOf returns the file that holds a day's seals.
func SealFileOf(tenant string, date time.Time) File {
	return File{Series{Tenant: tenant, Day: date, Kind: SealFile}, 1}
}

// MonthIndexOf returns the file that lists the tenants and the misdated files of a day's month.
func MonthIndexOf(date time.Time) File {
	return File{Series{Day: MonthOf(date), Kind: MonthIndexFile}, 1}
}

// Folder is the month's folder, such as contoso/2026/01.
func (s Series) Folder() string {
	if s.IsStamp() {
		return StampFolderOf(s.Day)
	}
	return s.Tenant + s.Day.Format("/2006/01")
}

// IsMisdated reports whether its records have no time, or were filed under another day.
func (s Series) IsMisdated() bool { return s.Undated || !s.Filed.IsZero() }

// IsSealable reports whether it is data that its day's seal covers.
func (s Series) IsSealable() bool { return s.Kind == DataFile && !s.IsMisdated() }

// IsDatedOn reports whether its records have a time on that day, wherever they were filed.
func (s Series) IsDatedOn(date time.Time) bool {
	return s.Kind == DataFile && !s.Undated && s.Day.Equal(date)
}

// KeptDay is the day from which its retention runs.
func (s Series) KeptDay() time.Time {
	switch {
	case s.Kind == MonthIndexFile:
		return s.Day.AddDate(0, 1, -1)
	case !s.Filed.IsZero():
		return s.Filed
	}
	return s.Day
}

// KeptDay is the day from which a file's retention runs, or zero for a name that no entry can list.
func KeptDay(name string) time.Time {
	if file, named := ParseName(name); named {
		return file.KeptDay()
	}
	return time.Time{}
}

// Name is the file's path within the archive, with forward slashes.
func (f File) Name() string {
	if f.Kind == MonthIndexFile {
		return MonthIndexFolder + f.Day.Format("/2006-01.txt")
	}
	if f.IsStamp() {
		return f.stampName()
	}
	name := f.Folder() + "/" + f.Day.Format(time.DateOnly)
	if f.Kind == SealFile {
		return name + ".seal.jsonl"
	}
	if !f.Filed.IsZero() {
		name += ".filed-" + f.Filed.Format(time.DateOnly)
	}
	if f.Undated {
		name += ".undated"
	}
	if f.Part > 1 {
		name += "." + strconv.Itoa(f.Part)
	}
	return name + ".jsonl.zst"
}

// ParseName accepts only what Name gives, so no name leads out of the archive.
func ParseName(name string) (file File, ok bool) {
	if base, isMonthIndex := strings.CutPrefix(name, MonthIndexFolder+"/"); isMonthIndex {
		month, err := time.Parse("2006-01.txt", base)
		return MonthIndexOf(month), err == nil && MonthIndexOf(month).Name() == name
	}
	if strings.HasPrefix(name, StampFolder+"/") {
		return parseStampName(name)
	}
	file.Tenant, _, _ = strings.Cut(name, "/")
	pieces := strings.Split(name[strings.LastIndexByte(name, '/')+1:], ".")
	// What does not parse stays zero, and then gives another name.
	file.Day, _ = time.Parse(time.DateOnly, pieces[0])
	file.Part = 1
	for _, piece := range pieces[1:] {
		filed, isFiled := strings.CutPrefix(piece, "filed-")
		switch {
		case piece == "seal":
			file.Kind = SealFile
		case piece == "undated":
			file.Undated = true
		case isFiled:
			file.Filed, _ = time.Parse(time.DateOnly, filed)
		case piece != "" && len(piece) <= 6 && piece[0] <= '9':
			file.Part, _ = strconv.Atoi(piece)
		}
	}
	return file, file.Part > 0 && IsTenantFolder(file.Tenant) && file.Name() == name
}

// CompareFiles orders by day, then tenant, then part.
func CompareFiles(a, b File) int {
	if order := cmp.Or(a.Day.Compare(b.Day), strings.Compare(a.Tenant, b.Tenant), a.Part-b.Part); order != 0 {
		return order
	}
	return strings.Compare(a.Name(), b.Name())
}

// systemFiles has no name that a tenant could have, so ignoring them hides no data.
var systemFiles = []string{
	".snapshot", ".snapshots", "~snapshot", "#snapshot", ".zfs", "@eaDir", "#recycle",
	".DS_Store", ".fseventsd", ".Spotlight-V100", ".TemporaryItems", ".Trashes",
	"Thumbs.db", "desktop.ini", "$RECYCLE.BIN", "System Volume Information",
}

var systemPatterns = regexp.MustCompile(`^(` +
	// macOS keeps a file's attributes beside it on a foreign disk, and apart in a zip file.
	`\._.+|__MACOSX|` +
	// Windows marks a download, and WSL stores that mark as a file.
	`.+[:\x{F03A}]Zone\.Identifier|` +
	// Network file systems rename a file that is removed while it is open.
	`\.(nfs|smbdelete|fuse_hidden).+)$`)

// IsSystemFile reports whether a name is one that file servers and desktops put into any folder.
func IsSystemFile(base string) bool {
	return systemPatterns.MatchString(base) || slices.ContainsFunc(systemFiles, func(name string) bool { return strings.EqualFold(name, base) })
}

var tenantFolder = regexp.MustCompile(`^[a-z0-9_-]+$`)

// IsTenantFolder reports whether a tenant's folder can have the name.
func IsTenantFolder(name string) bool { return tenantFolder.MatchString(name) }

// LostAndFound is the folder that ext4 keeps at the top of a volume.
const LostAndFound = "lost+found"
