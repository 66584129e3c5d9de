package archive

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"fmt"
	"io"
	"maps"
	"os"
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
	mu    sync.Mutex
	exact *ledger
}

// Day is one day of one tenant's folder.
type Day struct {
	Tenant string
	Day    time.Time
	files  []*account
}

// Plan reads the manifest only if the selection has a day that is not sealed,
// and then only from the month of its start where it can.
func (r *Reader) Plan(ctx context.Context, s Selection) (*Plan, error) {
	p := &Plan{Reader: r, selection: s, Faults: []Fault{}}
	if r.export != nil {
		return p, p.fromExport(ctx)
	}
	manifest, size, err := r.openManifest(os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer manifest.Close()
	if sealed, err := p.fromSeals(ctx, r.sealsWeMade(manifest, size)); sealed || err != nil {
		return p, err
	}
	// What is wrong with a chain is found in haste, and placed at leisure.
	if err := p.fromChain(ctx, manifest, true); err != nil || len(p.Faults) == 0 {
		return p, err
	}
	return p, p.fromChain(ctx, manifest, false)
}

// sealsWeMade tells this archive's seals, by its first and last lines alone.
func (f folder) sealsWeMade(manifest io.ReaderAt, size int64) func(*seal) bool {
	first := beginningOf(manifest)
	end, _ := f.readEnding(manifest, size) // Without it, fewer seals are believed.
	believed := map[string]bool{string(first.Key): true}
	return func(s *seal) bool {
		if _, known := believed[string(s.Key)]; !known {
			believed[string(s.Key)] = end.last != nil && end.last.signedBy(ed25519.PublicKey(s.Key))
		}
		return s.Archive == first.ID && believed[string(s.Key)]
	}
}

// fromSeals plans a selection of which every day has a seal that describes its files.
func (p *Plan) fromSeals(ctx context.Context, believed func(*seal) bool) (sealed bool, err error) {
	s := p.selection
	if !s.bounded() {
		return false, nil
	}
	var accounts []*account
	var inMonth map[string][]File
	for date := range s.days() {
		if inMonth == nil || date.Day() == 1 {
			if inMonth, err = p.monthWithoutStrays(monthOf(date)); len(inMonth) == 0 || err != nil {
				return false, err
			}
		}
		for tenant, files := range inMonth {
			seal, _, err := p.readSeal(tenant, date)
			if seal == nil || !believed(seal) {
				return false, err
			}
			if current, err := p.describes(seal, files); !current || ctx.Err() != nil {
				return false, err
			}
			accounts = append(accounts, seal.accounts(func(f File) bool { return f.Tenant == tenant })...)
		}
	}
	p.arrange(accounts)
	return true, nil
}

func (s *seal) accounts(wanted func(File) bool) (accounts []*account) {
	for _, listed := range s.Files {
		if file := listed.parsed(); wanted(file) {
			accounts = append(accounts, &account{File: file, end: listed.Bytes, spans: []span{listed.asSpan()}})
		}
	}
	return accounts
}

// monthWithoutStrays returns the files of each selected tenant that the month
// should have. It is nil where only the chain can tell what is missing.
func (p *Plan) monthWithoutStrays(month time.Time) (map[string][]File, error) {
	r, err := p.readRoster(month)
	if r == nil || slices.ContainsFunc(r.strays(), p.selection.hasFile) {
		return nil, err
	}
	tenants := p.selection.Tenants
	if len(tenants) == 0 {
		found, err := p.months(Selection{From: month, To: month.Add(day)})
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
		inMonth[tenant], err = p.filesIn(series{Tenant: tenant, Day: month}.folder())
		if err != nil || slices.ContainsFunc(inMonth[tenant], func(f File) bool { return f.isStray() && p.selection.hasFile(f) }) {
			return nil, err
		}
	}
	return inMonth, nil
}

func (p *Plan) fromChain(ctx context.Context, manifest io.ReaderAt, hasty bool) error {
	l := p.newLedger(manifest, p.selection.hasFile)
	if hasty {
		l.hurry(p.selection)
	}
	l.onCommit = func(a *account, f Frame, doubted bool) error {
		if a.kind == dataFile {
			return keepSpan(a, f, doubted)
		}
		if delete(l.accounts, f.File); l.last.Op == opSeal && hasty {
			return l.condense(f)
		}
		return nil
	}
	if err := l.catchUp(ctx); err != nil {
		return err
	}
	_, err := l.findUnlisted(ctx, p.measure)
	if err != nil {
		return err
	}
	// The next writer will keep these, so they are as good as committed.
	whole, err := l.checkAnnounced(ctx)
	for _, f := range whole {
		if f.file.kind == dataFile {
			a := l.account(f.file)
			a.spans = append(a.spans, spanOf(f))
		}
	}
	l.checkEnd()
	p.Faults, p.Notes = l.faults, nil
	if from := p.selection.From; !from.IsZero() && from.Before(l.keptFrom) {
		p.Notes = []string{"retention has removed the days before " + l.keptFrom.Format(time.DateOnly)}
	}
	p.arrange(slices.DeleteFunc(slices.Collect(maps.Values(l.accounts)), func(a *account) bool { return a.kind != dataFile }))
	return err
}

// condense replaces the frames of a day by its seal's hashes, so that memory
// grows with days and not with polls.
func (l *ledger) condense(f Frame) (err error) {
	var fault *Fault
	if l.buffer, fault, err = l.loadFrame(f, l.buffer); fault != nil || err != nil {
		return err
	}
	if s, err := parseSealOf(f.file, l.buffer); err == nil {
		for _, listed := range s.Files {
			if a := l.accounts[listed.File]; a != nil && a.end == listed.Bytes && a.fault == nil {
				a.spans = []span{listed.asSpan()}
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
		if size, exists, err := p.sizeOf(file.Name()); err != nil {
			return nil, err
		} else if exists {
			sizes[file.Name()] = size
		}
	}
	return sizes, context.Cause(ctx)
}

func (p *Plan) arrange(accounts []*account) {
	slices.SortFunc(accounts, func(a, b *account) int { return compareFiles(a.File, b.File) })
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
	covered, s := p.export.selection, p.selection
	if !s.From.IsZero() && s.From.Before(covered.From) || s.To.After(covered.To) {
		p.Notes = []string{fmt.Sprintf("the export holds only the days from %s to %s", p.export.First, p.export.Last)}
	}
	for date := range covered.days() {
		if !s.overlaps(date, date.Add(day)) {
			continue
		}
		seal, fault, err := p.readExportedSeal(date)
		if err != nil || ctx.Err() != nil {
			return cmp.Or(err, context.Cause(ctx))
		}
		files := []*account{{fault: fault}}
		if seal != nil {
			files = seal.accounts(func(File) bool { return true })
		}
		p.Days = append(p.Days, Day{p.export.Tenant, date, files})
	}
	return nil
}
