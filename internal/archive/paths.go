package archive

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

type FileKind uint8

const (
	DataFile FileKind = iota
	SealFile
	MonthIndexFile
)

// MonthIndexFolder has a dot, which no tenant's name has.
const MonthIndexFolder = "tenants.d"

// Series is the events of one tenant and day. Strays lie apart: those whose
// record has no time, since the same event may come again with another day, and
// those that the API has filed under another day, since retention runs from that.
type Series struct {
	// Tenant is the tenant's name in lower case.
	Tenant  string
	Day     time.Time
	Undated bool
	// Filed is zero unless it differs from Day.
	Filed time.Time
	Kind  FileKind
}

// File is a file that the manifest lists. A series goes on in a further part if one is damaged.
type File struct {
	Series
	Part int
}

func DayOf(t time.Time) time.Time { return t.UTC().Truncate(OneDay) }

func MonthOf(t time.Time) time.Time { return time.Date(t.Year(), t.Month(), 1, 0, 0, 0, 0, time.UTC) }

func SealFileOf(tenant string, date time.Time) File {
	return File{Series{Tenant: tenant, Day: date, Kind: SealFile}, 1}
}

func MonthIndexOf(date time.Time) File {
	return File{Series{Day: MonthOf(date), Kind: MonthIndexFile}, 1}
}

func (s Series) Folder() string { return s.Tenant + s.Day.Format("/2006/01") }

func (s Series) IsMisdated() bool { return s.Undated || !s.Filed.IsZero() }

// IsSealable reports whether it is data that its day's seal covers.
func (s Series) IsSealable() bool { return s.Kind == DataFile && !s.IsMisdated() }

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
	if base, isRoster := strings.CutPrefix(name, MonthIndexFolder+"/"); isRoster {
		month, err := time.Parse("2006-01.txt", base)
		return MonthIndexOf(month), err == nil && MonthIndexOf(month).Name() == name
	}
	file.Tenant, _, _ = strings.Cut(name, "/")
	pieces := strings.Split(name[strings.LastIndexByte(name, '/')+1:], ".")
	// What does not parse stays zero, and then gives another name.
	file.Day, _ = time.Parse(time.DateOnly, pieces[0])
	file.Part = 1
	for _, piece := range pieces[1:] {
		switch filed, isFiled := strings.CutPrefix(piece, "filed-"); {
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
	return file, file.Part > 0 && tenantFolder.MatchString(file.Tenant) && file.Name() == name
}

// CompareFiles orders by day, then tenant, then part.
func CompareFiles(a, b File) int {
	if order := cmp.Or(a.Day.Compare(b.Day), strings.Compare(a.Tenant, b.Tenant), a.Part-b.Part); order != 0 {
		return order
	}
	return strings.Compare(a.Name(), b.Name())
}

// systemFiles has no name that a tenant could have.
var systemFiles = []string{
	".snapshot", ".snapshots", "~snapshot", "#snapshot", ".zfs", "@eaDir", "#recycle",
	".DS_Store", ".fseventsd", ".Spotlight-V100", ".TemporaryItems", ".Trashes",
	"Thumbs.db", "desktop.ini", "$RECYCLE.BIN", "System Volume Information",
}

// macOS keeps a file's attributes beside it on a foreign disk, and apart in a zip file.
var macAttributes = regexp.MustCompile(`^(\._.+|__MACOSX)$`)

// IsLitter reports whether a name is one that filers and desktops put into any folder.
func IsLitter(base string) bool {
	return macAttributes.MatchString(base) || slices.ContainsFunc(systemFiles, func(name string) bool { return strings.EqualFold(name, base) })
}

var tenantFolder = regexp.MustCompile(`^[a-z0-9_-]+$`)

const LostAndFound = "lost+found"
