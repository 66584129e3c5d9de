package writer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path"
	"slices"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/audit"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/platform/progress"
)

// FrameSource hands over those of the wanted frames that it has.
type FrameSource = func(ctx context.Context, wanted []archive.Frame, found func(archive.Frame, []byte)) error

// Sources is what a repair can draw on.
type Sources struct {
	// Mirror may be nil.
	Mirror FrameSource
	// Collected returns how many events were collected for a tenant's day, or 0 if that is not known.
	Collected func(tenant string, date time.Time) (int, error)
	// Fetch returns what the API has filed in a range.
	Fetch func(ctx context.Context, tenant string, from, to time.Time) ([]audit.Event, error)
	// BackupDir is a folder that gets a copy of each file before it is changed or removed.
	BackupDir string
}

// ErrNoAPI from Sources.Fetch says that there is no one to ask. What the file lacks is then recorded as
// lost, since nothing else would let the mirror go on. A later repair can still bring it back.
var ErrNoAPI = errors.New("its API cannot be asked")

// Repaired is what a repair did, and what it left.
type Repaired struct {
	Repairs []archive.Repair `json:"repairs"`
	// Problems says why a file was not repaired.
	Problems []string `json:"problems"`
	// Faults and Exceptions are what verify says afterwards.
	Faults     []archive.Fault    `json:"faults"`
	Exceptions []verify.Exception `json:"exceptions"`
	// AllRepairs also has those of earlier runs.
	AllRepairs []archive.Repair `json:"-"`
}

// Repair puts right the files that the verifier names. It changes nothing while the
// manifest is at fault or not trusted, since nothing then says what is right.
func (w *Writer) Repair(ctx context.Context, from Sources, trust scan.Trust, onProgress progress.Func) (done Repaired, err error) {
	done = Repaired{Repairs: []archive.Repair{}, Problems: []string{}}
	if err := w.Maintain(ctx, time.Time{}); err != nil {
		return done, err
	}
	policy := verify.Policy{Trust: trust}
	report, err := verify.Run(ctx, w.folder.Folder, policy, onProgress.Report)
	done.Faults, done.Exceptions, done.AllRepairs = report.Faults, report.Exceptions, report.Repairs
	if err != nil || report.OK {
		return done, err
	}
	if report.Faults[0].File == archive.ManifestName {
		done.Problems = append(done.Problems, "the manifest itself is at fault, so nothing was changed; put it back from a backup, or see `auditshipper restore`")
		return done, nil
	}
	manifest, _, err := w.folder.OpenManifest()
	if err != nil {
		return done, err
	}
	defer manifest.Close()
	m := &repairer{Writer: w, Sources: from, faults: map[string]archive.FaultKind{}, done: &done}
	days, faulty := map[archive.TenantDay]bool{}, map[archive.Series]bool{}
	for _, fault := range report.Faults {
		m.faults[fault.File] = fault.Kind
		if file, named := archive.ParseName(fault.File); named {
			days[file.TenantDay()], faulty[file.Series] = true, true
		} else {
			m.note(fault.File, m.removeForeign(ctx, fault.File))
		}
	}
	m.chain = w.folder.NewFileIndex(manifest, func(f archive.File) bool { return days[f.TenantDay()] })
	m.chain.Chain.NewFastPath, m.chain.Chain.LastSignatureOnly = reader.NewFastPath, true
	m.chain.ChainOnly, m.chain.KeepsFrames = true, func(archive.File) bool { return true }
	// Month indexes go last, so that one which is made anew lists all that is back.
	for _, s := range slices.SortedFunc(maps.Keys(faulty), func(a, b archive.Series) int {
		if a.Kind != b.Kind {
			return int(a.Kind) - int(b.Kind)
		}
		return archive.CompareFiles(archive.File{Series: a, Part: 1}, archive.File{Series: b, Part: 1})
	}) {
		if ctx.Err() != nil {
			return done, context.Cause(ctx)
		}
		m.note(archive.File{Series: s, Part: 1}.Name(), m.repairSeries(ctx, s))
	}
	report, err = verify.Run(ctx, w.folder.Folder, policy, onProgress.Report)
	done.Faults, done.Exceptions, done.AllRepairs = report.Faults, report.Exceptions, report.Repairs
	return done, err
}

// repairer is one run of Repair.
type repairer struct {
	*Writer
	Sources
	// chain has what the manifest says of the faulty days.
	chain  *scan.FileIndex
	faults map[string]archive.FaultKind
	done   *Repaired
}

func (m *repairer) note(name string, err error) {
	if err != nil {
		m.done.Problems = append(m.done.Problems, fmt.Sprintf("%s: %v", name, err))
	}
}

func (m *repairer) removeForeign(ctx context.Context, name string) error {
	return m.change(ctx, func() error {
		if err := m.backUp(name, m.BackupDir); errors.Is(err, scan.ErrNotRegular) {
			// A link may be what leads to real data.
			return errors.New("it is not a regular file; remove it yourself, or put what it leads to in its place")
		} else if err != nil {
			return err
		}
		return m.recordRepairs([]archive.Repair{{File: name, Fault: archive.Planted, Source: archive.FromNowhere}}, func() error { return m.remove(name) })
	})
}

// backUp copies a file out of the archive, so that a change to it destroys nothing.
func (w *Writer) backUp(name, backupDir string) error {
	file, size, err := w.folder.OpenFile(name, os.O_RDONLY)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	aside := disk.Writable(durable.OS{}, backupDir)
	if err := aside.Create(name, io.NewSectionReader(file, 0, size)); err != nil {
		return err
	}
	if err := durable.SyncTree(aside.Disk, aside.Path(name)); err != nil {
		return durable.ExplainWrite(aside.Dir, err)
	}
	return durable.SyncNames(aside.Disk, aside.Path(name))
}

func (w *Writer) remove(name string) error {
	if err := w.folder.Disk.Remove(w.folder.Path(name)); err != nil && !disk.IsAbsent(err) {
		return err
	}
	return w.syncAndPrune(path.Dir(name))
}

// recordRepairs announces them, does the work that the commit does not, and commits.
func (m *repairer) recordRepairs(repairs []archive.Repair, work func() error) error {
	if len(repairs) == 0 {
		return nil
	}
	if err := m.record(&archive.Entry{Op: archive.OpRepair, Repairs: repairs}); err != nil {
		return err
	}
	if err := work(); err != nil {
		return err
	}
	for _, r := range repairs {
		r.Time = m.last.Time
		m.done.Repairs = append(m.done.Repairs, r)
	}
	return m.finish(false)
}

// finishRepairs removes the retired files, and makes durable those that were repaired in place.
func (w *Writer) finishRepairs(repairs []archive.Repair) (err error) {
	w.index = newIDIndex(w)
	for i := 0; i < len(repairs) && err == nil; i++ {
		if _, named := archive.ParseName(repairs[i].File); repairs[i].Retired {
			err = w.remove(repairs[i].File)
		} else if named && repairs[i].Lost == 0 {
			err = w.storeAgain(repairs[i].File)
		}
	}
	return err
}

// storeAgain writes a file over itself, since it can be readable and yet not stored.
func (w *Writer) storeAgain(name string) error {
	file, size, err := w.folder.OpenFile(name, os.O_RDWR)
	if disk.IsAbsent(err) {
		return nil // It is still a fault, for the next repair.
	} else if err != nil {
		return err
	}
	defer file.Close()
	if _, err := io.Copy(io.NewOffsetWriter(file, 0), io.NewSectionReader(file, 0, size)); err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	return durable.SyncNames(w.folder.Disk, w.folder.Path(name))
}
