package scan

import (
	"context"
	"slices"
	"time"

	"auditshipper/internal/archive"
)

// Options say what Scan checks. Each part is optional.
type Options struct {
	Trust Trust
	// Part limits the scan to some tenants and days.
	Part *Part
	// OnProgress is told what fraction of the manifest has been read.
	OnProgress func(fraction float64)
}

// Part is some tenants and days of an archive. Their data files and seals get
// every check, and no other file is looked at. The manifest is still read whole,
// but only each key's last signature is checked: the hashes link it to all the others.
type Part struct {
	archive.Selection
	// WithStamps adds each stamp that may cover one of the days.
	WithStamps bool
	// List returns the size of each file that a part has on disk, by name.
	List        func(context.Context, Part) (map[string]int64, error)
	NewFastPath func() archive.FastPath
}

// Has reports whether the file belongs to the part. A nil part has every file.
func (p *Part) Has(f archive.File) bool {
	return p == nil || p.HasFile(f) || p.WithStamps && f.IsStamp() && !f.Day.Before(archive.DayOf(p.From))
}

// Result is what Scan found.
type Result struct {
	Folder
	// Export is nil for an archive.
	Export *archive.ExportInfo
	// Faults holds those that belong to no day. The manifest's come first.
	Faults []archive.Fault
	// Days is in order of day and then tenant.
	Days Days
	// Owners has the tenant id that each folder's seals name, by the folder's name.
	Owners map[string]string
	// Keys has a period for the first key, and one for each change of key.
	Keys []KeyPeriod
	// Handovers are the endorsed changes of key.
	Handovers Handovers
	// Stamps are those whose two files are sound. See StampsOf.
	Stamps []Stamp
	// Ignored names the system files.
	Ignored []string

	Format   int
	ID, Head string
	Entries  int64
	// KeptFrom is the day before which retention has removed files, or zero.
	KeptFrom time.Time
	Repairs  []archive.Repair
	// Unfinished names the files of a change that is not committed, which announces UnfinishedEvents.
	Unfinished       []string
	UnfinishedEvents int64

	// chain stands at the end of what was read.
	chain Chain
}

// NamesOf returns a folder, and then the other folders whose seals have the same tenant id.
func (r *Result) NamesOf(folder string) []string {
	names := []string{folder}
	for other, id := range r.Owners {
		if other != folder && id == r.Owners[folder] {
			names = append(names, other)
		}
	}
	slices.Sort(names[1:])
	return names
}

// Scan checks an archive or an export, but decompresses nothing: ReadDay does the
// rest. What is wrong is in the result. An error means that Scan could not tell.
func (f Folder) Scan(ctx context.Context, o Options) (*Result, error) {
	info, err := f.Identify()
	if err != nil {
		return nil, err
	}
	if info != nil {
		return f.scanExport(ctx, info, o)
	}
	r, err := f.scanArchive(ctx, o, o.Part != nil)
	if err != nil || o.Part == nil || !slices.ContainsFunc(r.Faults, func(f archive.Fault) bool { return f.Kind == archive.Edited }) {
		return r, err
	}
	// Only a check of every signature can tell which entries may still be believed.
	return f.scanArchive(ctx, o, false)
}

func (f Folder) scanArchive(ctx context.Context, o Options, lastSignatureOnly bool) (*Result, error) {
	manifest, size, err := f.OpenManifest()
	if err != nil {
		return nil, err
	}
	defer manifest.Close()
	r := &Result{Folder: f}
	index := f.NewFileIndex(manifest, o.Part.Has)
	index.packs = true
	chain := &index.Chain
	chain.Trust, chain.LastSignatureOnly = o.Trust, lastSignatureOnly
	if o.Part != nil {
		chain.NewFastPath = o.Part.NewFastPath
	}
	if o.Part == nil || o.Part.WithStamps {
		index.recentHashes = make([]string, archive.MaxHeadAge+1)
	}
	index.OnEntry = func(e *archive.Entry) {
		r.takeEntry(e, chain)
		if o.OnProgress != nil {
			o.OnProgress(min(float64(chain.Offset)/float64(max(size, 1)), 1))
		}
	}

	// First, all that the manifest lists must be there.
	if err := index.CatchUp(ctx); err != nil {
		return nil, err
	}
	// Second, nothing else may be there.
	foreign, err := index.findUnlisted(ctx, func(visit func(name string, size int64)) error {
		if o.Part == nil {
			return r.walkAllBut(ctx, archive.ManifestName, visit)
		}
		sizes, err := o.Part.List(ctx, *o.Part)
		for name, size := range sizes {
			visit(name, size)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	// Third, an unfinished write may hold only what a crash can leave.
	uncommitted, err := index.checkAnnounced(ctx)
	if err == nil {
		err = index.loadOwners()
	}
	if err != nil {
		return nil, err
	}
	r.takeEnd(chain)
	r.KeptFrom, r.Owners = index.KeptFrom, index.owners
	r.takeDays(index, uncommitted)
	r.Faults = append(r.Faults, slices.DeleteFunc(foreign, func(f archive.Fault) bool { return f.File == archive.RestoreMarker })...)
	// A restore that stopped at an object of the manifest leaves a chain that is short, but sound.
	if f.IsBeingRestored() {
		r.Faults = append(r.Faults, archive.Fault{File: archive.RestoreMarker, Kind: archive.Unfinished,
			Detail: "the restore into this folder is not finished; run it again, or remove this file to do without what it lacks"})
	}
	return r, nil
}

// walkAllBut visits each file in the folder but the one that says what the folder is.
func (r *Result) walkAllBut(ctx context.Context, but string, visit func(name string, size int64)) error {
	r.Ignored = []string{}
	return r.walk(ctx, "", func(name string) { r.Ignored = append(r.Ignored, name) }, func(name string, size int64) {
		if name != but {
			visit(name, size)
		}
	})
}

func (r *Result) takeEntry(e *archive.Entry, chain *Chain) {
	r.Format, r.Handovers = max(r.Format, e.Format), chain.Handovers
	r.takeKey(e.Time, chain.Key)
	for _, repair := range e.Repairs {
		repair.Time = e.Time
		r.Repairs = append(r.Repairs, repair)
	}
}

func (r *Result) takeEnd(chain *Chain) {
	if torn := chain.CheckEnd(); torn || chain.Uncommitted != nil {
		r.Unfinished = append(r.Unfinished, archive.ManifestName)
	}
	if e := chain.Announced(); e != nil {
		for _, f := range e.Frames {
			r.Unfinished = append(r.Unfinished, f.File)
			r.UnfinishedEvents += int64(f.Events)
		}
	}
	r.Faults, r.ID, r.Entries, r.chain = chain.Faults, chain.ID, chain.Lines, *chain
	r.chain.OnEntry, r.chain.OnFrame = nil, nil // They would keep the index in memory.
	if chain.Last != nil {
		r.Head = chain.Last.Hash
	}
}

func (r *Result) takeDays(index *FileIndex, uncommitted []archive.Frame) {
	pending := map[archive.TenantDay][]archive.Frame{}
	for _, f := range uncommitted {
		if f.Target.Kind == archive.DataFile {
			key := f.Target.TenantDay()
			pending[key] = append(pending[key], f)
			index.reopen(key)
			put(index.open, key, index.unsorted(key)) // The day may have no committed file.
		}
	}
	for key := range index.days() {
		day := Day{TenantDay: key, Seal: index.SealOf(key), uncommitted: pending[key]}
		if packed := index.packed[key.Day][key.Tenant]; packed != nil && day.Seal != nil {
			r.Days = append(r.Days, storedDay{packed: packed})
			continue
		}
		for _, state := range index.FilesOf(key) {
			switch {
			case state.Kind == archive.DataFile:
				day.Data = append(day.Data, state)
			case state.Kind == archive.SealFile:
				day.Seals = state
			case state.Fault != nil:
				r.Faults = append(r.Faults, *state.Fault)
			case state.Kind == archive.StampListFile:
				r.takeStamp(state, index)
			}
		}
		// The month indexes and the stamps belong to no tenant.
		if key.Tenant != "" {
			r.Days = append(r.Days, storedDay{whole: new(day)})
		}
	}
}
