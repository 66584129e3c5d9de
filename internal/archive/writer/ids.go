package writer

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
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

// idIndex knows which ids the archive holds. It reads them from the data files that
// the chain lists, so that it cannot disagree with those, and needs no state.
type idIndex struct {
	writer *Writer
	series map[archive.Series]*seriesIDs
	// undated holds a tenant's undated ids of every day.
	undated map[string]idSet
	clock   int64
}

func newIDIndex(w *Writer) *idIndex {
	return &idIndex{writer: w, series: map[archive.Series]*seriesIDs{}, undated: map[string]idSet{}}
}

func (x *idIndex) idsOf(ctx context.Context, s archive.Series) (*seriesIDs, error) {
	h := x.series[s]
	if h != nil {
		if info, err := x.writer.folder.FS.Stat(x.writer.folder.Path(h.file.Name())); err != nil || info.Size() != h.size || !info.ModTime().Equal(h.modified) {
			h = nil
		}
	}
	if h == nil {
		var err error
		h, err = x.load(ctx, s)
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
	if info, err := x.writer.folder.FS.Stat(x.writer.folder.Path(h.file.Name())); err == nil {
		h.modified = info.ModTime()
	}
}

// load also reads the day's other series, in which the same event may have been filed.
// A damaged file stays as it is, and vouches for no event. Its series goes on in a new part.
func (x *idIndex) load(ctx context.Context, s archive.Series) (*seriesIDs, error) {
	files, err := x.writer.listed(ctx, months{archive.MonthOf(s.Day): true})
	if err != nil {
		return nil, err
	}
	h := &seriesIDs{file: archive.File{Series: s, Part: 1}}
	for _, state := range files.FilesOf(s.TenantDay()) {
		if state.Series != s && (s.Undated || !state.IsDatedOn(s.Day)) {
			continue
		}
		ids, fault, err := x.readIDs(state)
		if err != nil {
			return nil, err
		}
		h.ids = append(h.ids, ids...)
		if fault != nil {
			x.writer.reportDamage(*fault)
		}
		if state.Series == s && fault == nil {
			h.file, h.size = state.File, state.Size
		} else if state.Series == s {
			h.file.Part, h.size = state.Part+1, 0
		}
	}
	slices.SortFunc(h.ids, compareIDs)
	// A file that the chain does not list may have the new part's name.
	for h.size == 0 {
		if free, err := x.writer.mayAppendTo(files, h.file); free || err != nil {
			return h, err
		}
		h.file.Part++
	}
	return h, nil
}

// idsIn returns none for a file that is damaged, or that the chain does not list.
func (x *idIndex) idsIn(ctx context.Context, file archive.File) (idSet, error) {
	files, err := x.writer.listed(ctx, months{archive.MonthOf(file.Day): true})
	if err != nil || files.Find(file) == nil {
		return nil, err
	}
	ids, _, err := x.readIDs(files.Find(file))
	return ids, err
}

// readIDs returns the ids in a file that is as long as the chain says, and holds as many events.
// zstd's checksums find any other accident. Sealing, which must be sure, checks the hashes.
func (x *idIndex) readIDs(state *scan.FileState) (ids idSet, fault *archive.Fault, err error) {
	fault, err = x.writer.damageOf(state)
	if fault != nil || err != nil {
		return nil, fault, err
	}
	file, _, err := x.writer.folder.Open(state.Name())
	if err != nil {
		return nil, nil, scan.Unreadable(err)
	}
	defer file.Close()
	frames := bufio.NewReaderSize(io.NewSectionReader(file, 0, state.Size), 32<<10)
	events, err := scan.Decode(frames, nil, scan.Visitor{OnID: func(text []byte) {
		var id audit.ID
		if _, err := hex.Decode(id[:], text); err == nil && int64(len(ids)) < state.Events {
			ids = append(ids, id)
		}
	}})
	if errors.Is(err, archive.ErrDamaged) || err == nil && events != state.Events {
		return nil, &archive.Fault{File: state.Name(), Kind: archive.Changed, Detail: "it does not hold the events that the manifest counts"}, nil
	}
	return ids, nil, err
}

func (x *idIndex) undatedOf(ctx context.Context, tenant string) (idSet, error) {
	ids, known := x.undated[tenant]
	if known {
		return ids, nil
	}
	series, needed := map[archive.Series]bool{}, months{}
	for file, err := range x.writer.reader.AllFiles(archive.Selection{Tenants: []string{tenant}}) {
		if err != nil {
			return nil, err
		}
		if file.Undated {
			series[file.Series] = true
			needed.add(file.Day)
		}
	}
	// One reading of the manifest serves all those months.
	if _, err := x.writer.listed(ctx, needed); err != nil {
		return nil, err
	}
	for s := range series {
		h, err := x.load(ctx, s)
		if err != nil {
			return nil, err
		}
		ids = append(ids, h.ids...)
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
