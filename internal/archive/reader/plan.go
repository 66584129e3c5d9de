package reader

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

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// Plan is the files that a selection should have, with the hashes that their
// bytes must match, as the chain or the days' seals give them.
type Plan struct {
	// Faults holds the manifest's. Those of a day show when it is read.
	Faults []archive.Fault
	// Days is in order of day and then tenant.
	Days []Day
	// Notes says which part of the range the archive is not meant to hold.
	Notes []string

	*Reader
	selection archive.Selection
	// frameIndex knows every frame. It is made, under mu, when a file is first found damaged.
	mu         sync.Mutex
	frameIndex *scan.FileIndex
}

// Day is one day of one tenant's folder.
type Day struct {
	Tenant string
	Day    time.Time
	files  []*scan.FileState
}

// Plan reads the manifest only if the selection has a day that is not sealed,
// and then only from the month of its start where it can.
func (r *Reader) Plan(ctx context.Context, s archive.Selection) (*Plan, error) {
	p := &Plan{Reader: r, selection: s, Faults: []archive.Fault{}}
	if r.ExportInfo != nil {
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
	// The fast pass finds that the chain has a fault. Only the full pass can say in which line.
	if err := p.fromChain(ctx, manifest, true); err != nil || len(p.Faults) == 0 {
		return p, err
	}
	return p, p.fromChain(ctx, manifest, false)
}

// OwnSealCheck returns a test of whether this archive made a seal. It reads only
// the manifest's first and last lines, so it knows only the first key and the last.
func (r *Reader) OwnSealCheck(manifest io.ReaderAt, size int64) func(*archive.Seal) bool {
	first := scan.ReadHeader(manifest)
	end, _ := r.ReadManifestEnd(manifest, size) // Without it, fewer seals are trusted.
	trusted := map[string]bool{string(first.Key): true}
	return func(s *archive.Seal) bool {
		if _, known := trusted[string(s.Key)]; !known {
			trusted[string(s.Key)] = end.Last != nil && end.Last.SignedBy(ed25519.PublicKey(s.Key))
		}
		return s.Archive == first.ID && trusted[string(s.Key)]
	}
}

// fromSeals plans a selection of which every day has a seal that describes its files.
func (p *Plan) fromSeals(ctx context.Context, trusted func(*archive.Seal) bool) (sealed bool, err error) {
	s := p.selection
	if !s.Bounded() {
		return false, nil
	}
	var states []*scan.FileState
	var inMonth map[string][]archive.File
	for date := range s.Days() {
		if inMonth == nil || date.Day() == 1 {
			inMonth, err = p.filesOfMonth(archive.MonthOf(date))
			if len(inMonth) == 0 || err != nil {
				return false, err
			}
		}
		for tenant, files := range inMonth {
			seal, _, err := p.ReadSeal(tenant, date)
			if seal == nil || !trusted(seal) {
				return false, err
			}
			if current, err := p.SealMatchesSizes(seal, files); !current || ctx.Err() != nil {
				return false, err
			}
			// A renamed tenant's seal also lists the files in its other folders.
			own := slices.DeleteFunc(scan.SealedFiles(seal), func(state *scan.FileState) bool { return state.Tenant != tenant })
			states = append(states, own...)
		}
	}
	p.groupByDay(states)
	return true, nil
}

// filesOfMonth returns the files of each selected tenant that the month
// should have. It is nil where only the chain can tell what is missing.
func (p *Plan) filesOfMonth(month time.Time) (map[string][]archive.File, error) {
	r, err := p.ReadMonthIndex(month)
	if r == nil || slices.ContainsFunc(r.MisdatedFiles(), p.selection.HasFile) {
		return nil, err
	}
	tenants := p.selection.Tenants
	if len(tenants) == 0 {
		found, err := p.Months(archive.Selection{From: month, To: month.Add(archive.OneDay)})
		if err != nil {
			return nil, err
		}
		tenants = append(r.tenants(), found[month]...)
	}
	inMonth := map[string][]archive.File{}
	for _, tenant := range tenants {
		tenant = strings.ToLower(tenant)
		if _, listed := inMonth[tenant]; listed || !archive.IsTenantFolder(tenant) {
			continue
		}
		inMonth[tenant], err = p.FilesIn(archive.Series{Tenant: tenant, Day: month}.Folder())
		if err != nil || slices.ContainsFunc(inMonth[tenant], func(f archive.File) bool { return f.IsMisdated() && p.selection.HasFile(f) }) {
			return nil, err
		}
	}
	return inMonth, nil
}

func (p *Plan) fromChain(ctx context.Context, manifest io.ReaderAt, fast bool) error {
	index := p.IndexManifest(manifest, p.selection.HasFile)
	if fast {
		p.SkipToRange(index, p.selection)
	}
	index.OnCommit = func(state *scan.FileState, f archive.Frame, invalid bool) error {
		if state.Kind == archive.DataFile {
			return KeepSpan(state, f, invalid)
		}
		delete(index.Files, f.File)
		if fast && index.Chain.Last.Op == archive.OpSeal {
			return p.collapseSealedDay(index, f)
		}
		return nil
	}
	if err := index.CatchUp(ctx); err != nil {
		return err
	}
	if _, err := index.FindUnlisted(ctx, p.listSizes); err != nil {
		return err
	}
	whole, err := index.CheckAnnounced(ctx)
	if err != nil {
		return err
	}
	// The next writer will keep these frames, so they are as good as committed.
	for _, f := range whole {
		if f.Target.Kind == archive.DataFile {
			state := index.StateOf(f.Target)
			state.Spans = append(state.Spans, scan.SpanOf(f))
		}
	}
	index.Chain.CheckEnd()
	p.Faults, p.Notes = index.Faults, nil
	if from := p.selection.From; !from.IsZero() && from.Before(index.KeptFrom) {
		p.Notes = []string{"retention has removed the days before " + index.KeptFrom.Format(time.DateOnly)}
	}
	p.groupByDay(slices.DeleteFunc(slices.Collect(maps.Values(index.Files)), func(state *scan.FileState) bool { return state.Kind != archive.DataFile }))
	return nil
}

// collapseSealedDay replaces the frames of a day by the hashes in its seal, so
// that memory grows with the days and not with the polls.
func (p *Plan) collapseSealedDay(index *scan.FileIndex, sealFrame archive.Frame) error {
	content, fault, err := p.LoadFrame(sealFrame, nil)
	if fault != nil || err != nil {
		return err
	}
	if seal, err := archive.ParseSealFile(sealFrame.Target, content); err == nil {
		for _, listed := range seal.Files {
			if state := index.Files[listed.File]; state != nil && state.Size == listed.Bytes && state.Fault == nil {
				state.Spans = []scan.Span{scan.SpanOfSealed(listed)}
			}
		}
	}
	return nil
}

func (p *Plan) listSizes(ctx context.Context) (map[string]int64, error) {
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

func (p *Plan) groupByDay(states []*scan.FileState) {
	slices.SortFunc(states, func(a, b *scan.FileState) int { return archive.CompareFiles(a.File, b.File) })
	p.Days = nil
	for _, state := range states {
		if last := len(p.Days) - 1; last < 0 || p.Days[last].Tenant != state.Tenant || !p.Days[last].Day.Equal(state.Day) {
			p.Days = append(p.Days, Day{Tenant: state.Tenant, Day: state.Day})
		}
		d := &p.Days[len(p.Days)-1]
		d.files = append(d.files, state)
	}
}

// fromExport makes a missing seal a fault of its day.
func (p *Plan) fromExport(ctx context.Context) error {
	covered, s := p.ExportInfo.Selection, p.selection
	if !s.From.IsZero() && s.From.Before(covered.From) || s.To.After(covered.To) {
		p.Notes = []string{fmt.Sprintf("the export holds only the days from %s to %s", p.ExportInfo.First, p.ExportInfo.Last)}
	}
	for date := range covered.Days() {
		if !s.Overlaps(date, date.Add(archive.OneDay)) {
			continue
		}
		seal, fault, err := p.ReadExportedSeal(p.ExportInfo, date)
		if err != nil || ctx.Err() != nil {
			return cmp.Or(err, context.Cause(ctx))
		}
		files := []*scan.FileState{{Fault: fault}}
		if seal != nil {
			files = scan.SealedFiles(seal)
		}
		p.Days = append(p.Days, Day{p.ExportInfo.Tenant, date, files})
	}
	return nil
}
