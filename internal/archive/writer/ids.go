package writer

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/audit"
)

// maxIndexedIDs is how many ids a process keeps in memory between writes, at 16 bytes each.
const maxIndexedIDs = 2 << 20

// idSet is sorted, which takes less than half the room of a map.
type idSet []audit.ID

func compareIDs(a, b audit.ID) int { return bytes.Compare(a[:], b[:]) }

func (s idSet) has(id audit.ID) bool {
	_, found := slices.BinarySearchFunc(s, id, compareIDs)
	return found
}

// with merges from the back, so that it needs no second copy of the set.
func (s idSet) with(more []audit.ID) idSet {
	slices.SortFunc(more, compareIDs)
	old := len(s)
	s = append(s, more...)
	for next := len(s) - 1; len(more) > 0; next-- {
		if old > 0 && compareIDs(s[old-1], more[len(more)-1]) > 0 {
			s[next], old = s[old-1], old-1
		} else {
			s[next], more = more[len(more)-1], more[:len(more)-1]
		}
	}
	return s
}

// seriesIDs is what a series holds, and where it goes on.
type seriesIDs struct {
	ids  idSet
	file archive.File
	size int64
	// modified shows whether something else has changed the file since.
	modified time.Time
	used     int64
}

// idIndex knows which ids the archive holds. It reads them from the data files,
// so that it cannot disagree with those, and needs no state.
type idIndex struct {
	reader *reader.Reader
	log    *zap.Logger
	series map[archive.Series]*seriesIDs
	// undated holds a tenant's undated ids of every day.
	undated map[string]idSet
	clock   int64
}

func newIDIndex(r *reader.Reader, log *zap.Logger) *idIndex {
	return &idIndex{reader: r, log: log, series: map[archive.Series]*seriesIDs{}, undated: map[string]idSet{}}
}

func (x *idIndex) idsOf(s archive.Series) (*seriesIDs, error) {
	h := x.series[s]
	if h != nil {
		if info, err := x.reader.FS.Stat(x.reader.Path(h.file.Name())); err != nil || info.Size() != h.size || !info.ModTime().Equal(h.modified) {
			h = nil
		}
	}
	if h == nil {
		var err error
		h, err = x.load(s)
		if err != nil {
			return nil, err
		}
		x.noteModified(h)
	}
	x.clock++
	x.series[s], h.used = h, x.clock
	return h, nil
}

func (x *idIndex) noteModified(h *seriesIDs) {
	// Without it the series is only read again.
	if info, err := x.reader.FS.Stat(x.reader.Path(h.file.Name())); err == nil {
		h.modified = info.ModTime()
	}
}

// load also reads the day's other series, in which the same event may have been filed.
func (x *idIndex) load(s archive.Series) (*seriesIDs, error) {
	files, err := x.reader.FilesIn(s.Folder())
	files = slices.DeleteFunc(files, func(f archive.File) bool { return f.Series != s && (s.Undated || !f.IsDatedOn(s.Day)) })
	slices.SortFunc(files, archive.CompareFiles)
	h := &seriesIDs{file: archive.File{Series: s, Part: 1}}
	var damage error
	for _, file := range files {
		sound := len(h.ids)
		size, err := x.reader.ReadFile(file, func(event audit.Event, _ []byte) error {
			h.ids = append(h.ids, event.ID)
			return nil
		})
		if errors.Is(err, archive.ErrDamaged) {
			// It stays as it is, for evidence, and vouches for no event.
			h.ids, file.Part, size = h.ids[:sound], file.Part+1, 0
		} else if err != nil {
			return nil, err
		}
		if file.Series == s {
			h.file, h.size, damage = file, size, err
		}
	}
	if damage != nil {
		x.log.Warn("a file of the archive is damaged, so its day goes on in a new one; see `auditshipper repair`", zap.Error(damage))
	}
	slices.SortFunc(h.ids, compareIDs)
	return h, err
}

func (x *idIndex) undatedOf(tenant string) (idSet, error) {
	ids, known := x.undated[tenant]
	if known {
		return ids, nil
	}
	for file, err := range x.reader.AllFiles(archive.Selection{Tenants: []string{tenant}}) {
		if err != nil {
			return nil, err
		}
		if file.Undated {
			h, err := x.load(file.Series)
			if err != nil {
				return nil, err
			}
			ids = append(ids, h.ids...)
		}
	}
	slices.SortFunc(ids, compareIDs)
	x.undated[tenant] = ids
	return ids, nil
}

// add takes note of a frame that was written.
func (x *idIndex) add(f archive.Frame, ids []audit.ID) {
	h := x.series[f.Target.Series]
	if h == nil {
		return
	}
	h.ids, h.size = h.ids.with(ids), f.End()
	x.noteModified(h)
	if f.Target.Undated {
		x.undated[f.Target.Tenant] = x.undated[f.Target.Tenant].with(ids)
	}
}

// trim forgets the series that were used longest ago, but never the latest.
func (x *idIndex) trim(limit int) {
	// Misdated records share their ids with their day's other series.
	for s := range x.series {
		if !s.Undated && !s.Filed.IsZero() {
			delete(x.series, s)
			delete(x.series, archive.Series{Tenant: s.Tenant, Day: s.Day})
		}
	}
	const overhead = 16 // A series costs about as much as this many ids.
	total := 0
	for _, h := range x.series {
		total += len(h.ids) + overhead
	}
	if total <= limit {
		return
	}
	byAge := slices.SortedFunc(maps.Values(x.series), func(a, b *seriesIDs) int { return cmp.Compare(a.used, b.used) })
	for ; total > limit*3/4 && len(byAge) > 1; byAge = byAge[1:] {
		total -= len(byAge[0].ids) + overhead
		delete(x.series, byAge[0].file.Series)
	}
}
