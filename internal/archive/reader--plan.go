package archive

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// Plan is the files that a selection should have, with the hashes that their
// bytes must match, as the chain or the days' seals give them.
type Plan struct {
	// Faults holds the manifest's. Those of a day show when it is read.
	Faults []Fault
	// Days is in order of day and then tenant.
	Days []Day
	// Notes says which part of the range the archive is not meant to hold.
	Notes []string

	*Reader
	selection Selection
	// exact knows every frame. It is made at the first damage.
	mu         sync.Mutex
	frameIndex *FileIndex
}

// Day is one day of one tenant's folder.
type Day struct {
	Tenant string
	Day    time.Time
	files  []*FileState
}

// Plan reads the manifest only if the selection has a day that is not sealed,
// and then only from the month of its start where it can.
func (r *Reader) Plan(ctx context.Context, s Selection) (*Plan, error) {
	p := &Plan{Reader: r, selection: s, Faults: []Fault{}}
	if r.export != nil {
		return p, p.fromExport(ctx)
	}
	manifest, size, err := r.OpenManifest()
	if err != nil {
		return nil, err
	}
	defer manifest.Close()
	if sealed, err := p.fromSeals(ctx, r.OwnSealCheck(manifest, size)); sealed || err != nil {
		return p, err
	}
	// What is wrong with a chain is found in haste, and placed at leisure.
	if err := p.fromChain(ctx, manifest, true); err != nil || len(p.Faults) == 0 {
		return p, err
	}
	return p, p.fromChain(ctx, manifest, false)
}

// OwnSealCheck tells this archive's seals, by its first and last lines alone.
func (r *Reader) OwnSealCheck(manifest io.ReaderAt, size int64) func(*Seal) bool {
	first := ReadHeader(manifest)
	end, _ := r.ReadManifestEnd(manifest, size) // Without it, fewer seals are believed.
	believed := map[string]bool{string(first.Key): true}
	return func(s *Seal) bool {
		if _, known := believed[string(s.Key)]; !known {
			believed[string(s.Key)] = end.Last != nil && end.Last.SignedBy(ed25519.PublicKey(s.Key))
		}
		return s.Archive == first.ID && believed[string(s.Key)]
	}
}

// fromSeals plans a selection of which every day has a seal that describes its files.
func (p *Plan) fromSeals(ctx context.Context, believed func(*Seal) bool) (sealed bool, err error) {
	s := p.selection
	if !s.Bounded() {
		return false, nil
	}
	var accounts []*FileState
	var inMonth map[string][]File
	for date := range s.Days() {
		if inMonth == nil || date.Day() == 1 {
			if inMonth, err = p.filesOfMonth(MonthOf(date)); len(inMonth) == 0 || err != nil {
				return false, err
			}
		}
		for tenant, files := range inMonth {
			seal, _, err := p.ReadSeal(tenant, date)
			if seal == nil || !believed(seal) {
				return false, err
			}
			if current, err := p.SealMatchesSizes(seal, files); !current || ctx.Err() != nil {
				return false, err
			}
			accounts = append(accounts, seal.fileStates(func(f File) bool { return f.Tenant == tenant })...)
		}
	}
	p.groupByDay(accounts)
	return true, nil
}

// filesOfMonth returns the files of each selected tenant that the month
// should have. It is nil where only the chain can tell what is missing.
func (p *Plan) filesOfMonth(month time.Time) (map[string][]File, error) {
	r, err := p.ReadMonthIndex(month)
	if r == nil || slices.ContainsFunc(r.MisdatedFiles(), p.selection.HasFile) {
		return nil, err
	}
	tenants := p.selection.Tenants
	if len(tenants) == 0 {
		found, err := p.Months(Selection{From: month, To: month.Add(OneDay)})
		if err != nil {
			return nil, err
		}
		tenants = append(r.tenants(), found[month]...)
	}
	inMonth := map[string][]File{}
	for _, tenant := range tenants {
		tenant = strings.ToLower(tenant)
		if _, listed := inMonth[tenant]; listed || !tenantFolder.MatchString(tenant) {
			continue
		}
		inMonth[tenant], err = p.FilesIn(Series{Tenant: tenant, Day: month}.Folder())
		if err != nil || slices.ContainsFunc(inMonth[tenant], func(f File) bool { return f.IsMisdated() && p.selection.HasFile(f) }) {
			return nil, err
		}
	}
	return inMonth, nil
}

func (p *Plan) fromChain(ctx context.Context, manifest io.ReaderAt, hasty bool) error {
	l := p.IndexManifest(manifest, p.selection.HasFile)
	if hasty {
		p.SkipToRange(l, p.selection)
	}
	l.OnCommit = func(a *FileState, f Frame, doubted bool) error {
		if a.Kind == DataFile {
			return KeepSpan(a, f, doubted)
		}
		if delete(l.Files, f.File); l.Last.Op == OpSeal && hasty {
			return l.collapseSealedDay(f)
		}
		return nil
	}
	if err := l.CatchUp(ctx); err != nil {
		return err
	}
	_, err := l.FindUnlisted(ctx, p.measure)
	if err != nil {
		return err
	}
	// The next writer will keep these, so they are as good as committed.
	whole, err := l.CheckAnnounced(ctx)
	for _, f := range whole {
		if f.Target.Kind == DataFile {
			a := l.StateOf(f.Target)
			a.Spans = append(a.Spans, SpanOf(f))
		}
	}
	l.CheckEnd()
	p.Faults, p.Notes = l.Faults, nil
	if from := p.selection.From; !from.IsZero() && from.Before(l.KeptFrom) {
		p.Notes = []string{"retention has removed the days before " + l.KeptFrom.Format(time.DateOnly)}
	}
	p.groupByDay(slices.DeleteFunc(slices.Collect(maps.Values(l.Files)), func(a *FileState) bool { return a.Kind != DataFile }))
	return err
}

// collapseSealedDay replaces the frames of a day by its seal's hashes, so that memory
// grows with days and not with polls.
func (l *FileIndex) collapseSealedDay(f Frame) (err error) {
	var fault *Fault
	if l.buffer, fault, err = l.LoadFrame(f, l.buffer); fault != nil || err != nil {
		return err
	}
	if s, err := ParseSealFile(f.Target, l.buffer); err == nil {
		for _, listed := range s.Files {
			if a := l.Files[listed.File]; a != nil && a.Size == listed.Bytes && a.Fault == nil {
				a.Spans = []Span{SpanOfSealed(listed)}
			}
		}
	}
	return nil
}

func (p *Plan) measure(ctx context.Context) (map[string]int64, error) {
	sizes := map[string]int64{}
	for file, err := range p.Files(p.selection) {
		if err != nil {
			return nil, err
		}
		if size, exists, err := p.SizeOf(file.Name()); err != nil {
			return nil, err
		} else if exists {
			sizes[file.Name()] = size
		}
	}
	return sizes, context.Cause(ctx)
}

func (p *Plan) groupByDay(accounts []*FileState) {
	slices.SortFunc(accounts, func(a, b *FileState) int { return CompareFiles(a.File, b.File) })
	p.Days = nil
	for _, a := range accounts {
		if last := len(p.Days) - 1; last < 0 || p.Days[last].Tenant != a.Tenant || !p.Days[last].Day.Equal(a.Day) {
			p.Days = append(p.Days, Day{Tenant: a.Tenant, Day: a.Day})
		}
		d := &p.Days[len(p.Days)-1]
		d.files = append(d.files, a)
	}
}

// fromExport makes a missing seal a fault of its day.
func (p *Plan) fromExport(ctx context.Context) error {
	covered, s := p.export.Selection, p.selection
	if !s.From.IsZero() && s.From.Before(covered.From) || s.To.After(covered.To) {
		p.Notes = []string{fmt.Sprintf("the export holds only the days from %s to %s", p.export.First, p.export.Last)}
	}
	for date := range covered.Days() {
		if !s.Overlaps(date, date.Add(OneDay)) {
			continue
		}
		seal, fault, err := p.ReadExportedSeal(date)
		if err != nil || ctx.Err() != nil {
			return cmp.Or(err, context.Cause(ctx))
		}
		files := []*FileState{{Fault: fault}}
		if seal != nil {
			files = seal.fileStates(func(File) bool { return true })
		}
		p.Days = append(p.Days, Day{p.export.Tenant, date, files})
	}
	return nil
}
