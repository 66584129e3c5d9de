package writer

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/audit"
	"auditshipper/internal/platform/durable"
)

// damagedFile is a file of a damaged series. It may itself be sound.
type damagedFile struct {
	*scan.FileState
	// kind is empty for a sound file.
	kind archive.FaultKind
	// missing holds the frames that fail their hashes.
	missing []archive.Frame
	// restorable is set if every byte that the chain lists can be had.
	restorable bool
	// superseded is set if its series has gone on in a later part, which may repeat it.
	superseded bool
}

// recovered is what was gathered for one series, before the lock is taken.
type recovered struct {
	// frames is from the mirror, by hash.
	frames    map[string][]byte
	events    []audit.Event
	fetched   bool
	collected int
}

// repairSeries repairs the files of one series.
func (m *repairer) repairSeries(ctx context.Context, s archive.Series) error {
	got := recovered{frames: map[string][]byte{}}
	files, err := m.inspectSeries(ctx, s, got)
	if err != nil {
		return err
	}
	var wanted []archive.Frame
	for _, p := range files {
		wanted = append(wanted, p.missing...)
	}
	if m.Mirror != nil && len(wanted) > 0 {
		// Going on with the API would give up bytes that the mirror may well have.
		err := m.Mirror(ctx, wanted, func(f archive.Frame, content []byte) { got.frames[archive.HexSum(content)] = slices.Clone(content) })
		if err != nil {
			return fmt.Errorf("cannot read the mirror: %w", err)
		}
		files, err = m.inspectSeries(ctx, s, got)
		if err != nil {
			return err
		}
	}
	if s.Kind == archive.DataFile {
		if err := m.askAPI(ctx, s, files, &got); err != nil {
			return err
		}
	}
	return m.change(ctx, func() error {
		files, err := m.inspectSeries(ctx, s, got)
		if err != nil {
			return err
		}
		return m.apply(ctx, s, files, got)
	})
}

// inspectSeries returns the files of the series in order, as they are now.
func (m *repairer) inspectSeries(ctx context.Context, s archive.Series, got recovered) (files []damagedFile, err error) {
	if err := m.chain.CatchUp(ctx); err != nil {
		return nil, err
	}
	if faults := m.chain.Chain.Faults; len(faults) > 0 {
		return nil, m.folder.Explain(faults[0])
	}
	states := map[archive.File]*scan.FileState{}
	for name := range m.faults {
		if file, _ := archive.ParseName(name); file.Series == s {
			states[file] = &scan.FileState{File: file}
		}
	}
	for _, state := range m.chain.FilesOf(s.TenantDay()) {
		if state.Series == s {
			states[state.File] = state
		}
	}
	for _, file := range slices.SortedFunc(maps.Keys(states), archive.CompareFiles) {
		state := states[file]
		damaged, err := m.inspectFile(state, got)
		if err != nil {
			return nil, err
		}
		for i := 0; state.Size > 0 && i < len(files); i++ {
			files[i].superseded = true
		}
		files = append(files, damaged)
	}
	return files, nil
}

func (m *repairer) inspectFile(state *scan.FileState, got recovered) (damagedFile, error) {
	damaged := damagedFile{FileState: state, kind: m.faults[state.Name()], restorable: state.Fault == nil}
	if damaged.kind == "" {
		return damaged, nil
	}
	for _, f := range damaged.Frames {
		fault, err := m.folder.CheckSpan(f.File, scan.SpanOf(f), nil)
		if err != nil {
			return damaged, err
		}
		if fault != nil {
			damaged.missing = append(damaged.missing, f)
			damaged.restorable = damaged.restorable && got.frames[f.SHA256] != nil
		}
	}
	// Where a changed file matches all its hashes, the chain itself lists a false seal, or bytes that are no events.
	if damaged.kind == archive.Changed && len(damaged.missing) == 0 {
		damaged.restorable = false
	}
	return damaged, nil
}

func (damaged damagedFile) isBroken() bool { return damaged.kind != "" && !damaged.restorable }

// mustBeReplaced reports whether its events move to a new part, and it is not repaired in its place.
func (damaged damagedFile) mustBeReplaced() bool {
	return damaged.kind != "" && (!damaged.restorable || damaged.superseded || damaged.Size == 0)
}

// askAPI fetches for a file that cannot be restored. It also does so where bytes
// that no entry lists have passed for collected events, and kept those out.
func (m *repairer) askAPI(ctx context.Context, s archive.Series, files []damagedFile, got *recovered) (err error) {
	from, to, listed := s.Day, s.Day.Add(archive.OneDay), 0
	if s.IsMisdated() {
		const longestQuery = 7 * archive.OneDay
		from, to = s.KeptDay().Add(-longestQuery), s.KeptDay().Add(archive.OneDay)
	} else {
		got.collected, err = m.Collected(s.Tenant, s.Day)
		if err != nil {
			return err
		}
	}
	for _, damaged := range files {
		listed += int(damaged.Events)
	}
	unlisted := slices.ContainsFunc(files, func(damaged damagedFile) bool {
		return damaged.kind == archive.Planted || damaged.kind == archive.Extended
	})
	got.fetched = slices.ContainsFunc(files, damagedFile.isBroken) || unlisted && listed < got.collected
	if got.fetched {
		got.events, err = m.Fetch(ctx, s.Tenant, from, to)
	}
	if errors.Is(err, ErrNoAPI) {
		m.note(files[0].Name(), err)
		return nil
	}
	return err
}

func (m *repairer) apply(ctx context.Context, s archive.Series, files []damagedFile, got recovered) (err error) {
	var lost int
	switch {
	case s.Kind != archive.DataFile:
	case !got.fetched && slices.ContainsFunc(files, damagedFile.isBroken):
		err = errors.New("it changed during the repair; run this again")
	case got.fetched || slices.ContainsFunc(files, damagedFile.mustBeReplaced):
		lost, err = m.refill(ctx, s, files, got)
	}
	if err != nil {
		return err
	}
	var repairs []archive.Repair
	var inPlace []damagedFile
	for _, damaged := range files {
		r := archive.Repair{File: damaged.Name(), Fault: damaged.kind, Source: archive.FromNowhere}
		switch {
		case damaged.kind == "":
			continue
		case damaged.restorable && len(damaged.missing) > 0:
			r.Source = archive.FromMirror
		case !damaged.restorable && s.Kind == archive.DataFile:
			r.Source, r.Lost = archive.FromAPI, lost
		}
		r.Retired = damaged.mustBeReplaced() && (lost == 0 || damaged.Size == 0)
		if r.Lost == 0 {
			if err := m.backUp(r.File, m.BackupDir); err != nil && !errors.Is(err, scan.ErrNotRegular) {
				return err
			}
		}
		if damaged.restorable && !r.Retired {
			inPlace = append(inPlace, damaged)
		}
		if r.Lost > 0 && r.Lost == damaged.Lost {
			m.done.Repairs = append(m.done.Repairs, r) // The chain says so already.
		} else {
			repairs = append(repairs, r)
		}
	}
	err = m.recordRepairs(repairs, func() (err error) {
		for i := 0; i < len(inPlace) && err == nil; i++ {
			err = m.restore(inPlace[i], got)
		}
		return err
	})
	if err != nil || s.Kind != archive.MonthIndexFile {
		return err
	}
	monthIndexes, err := m.monthIndexAdditions(ctx, map[time.Time][]archive.File{s.Day: nil})
	if err != nil {
		return err
	}
	return m.announceAndWrite(ctx, monthIndexes)
}

// restore makes a file what the chain says, and leaves its sound frames untouched. The commit syncs it.
func (m *repairer) restore(damaged damagedFile, got recovered) error {
	name := m.folder.Path(damaged.Name())
	if err := durable.MkdirAllIn(m.folder.Disk, filepath.Dir(name), disk.FolderMode); err != nil {
		return err
	}
	file, _, err := m.folder.OpenFile(damaged.Name(), os.O_RDWR|os.O_CREATE)
	if errors.Is(err, scan.ErrNotRegular) {
		err = m.folder.Disk.Remove(name)
		if err == nil {
			file, _, err = m.folder.OpenFile(damaged.Name(), os.O_RDWR|os.O_CREATE)
		}
	}
	if err != nil {
		return err
	}
	defer file.Close()
	for _, f := range damaged.missing {
		if _, err := file.WriteAt(got.frames[f.SHA256], f.Offset); err != nil {
			return err
		}
	}
	return file.Truncate(damaged.Size)
}
