package archive

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

// comparison is one look at what the archive holds of all that the state has collected.
//
// A seal proves that a day was whole when it was sealed. Only this comparison notices
// a day that is missing altogether, as after an older backup was accepted.
type comparison struct {
	*Manager
	known    checkpoint.Archive
	now      time.Time
	keptFrom time.Time
	// chain has what the manifest says of the tenants' files.
	chain *scan.FileIndex
}

// tenantDays is what the state knew of a tenant before the archive was read.
type tenantDays struct {
	id      string
	folders []string
	state   checkpoint.Tenant
	sealing checkpoint.Sealing
	settled map[time.Time]checkpoint.SettledDay
	// collected leaves out misdated records, since those expire by another day.
	collected map[time.Time]int
	// archived lists, in order, the days of which the archive has events.
	archived []time.Time
	found    checkpoint.Incomplete
}

// errPostponed says that a comparison would tell nothing yet.
var errPostponed = errors.New("the archive cannot be compared yet")

// compare returns what the archive lacks, by tenant id.
func (m *Manager) compare(ctx context.Context, known checkpoint.Archive) (map[string]checkpoint.Incomplete, error) {
	c := &comparison{Manager: m, known: known, now: time.Now()}
	var err error
	c.keptFrom, err = m.keptFrom(c.now)
	if err != nil {
		return nil, err
	}
	if err := m.learnEarlierNames(); err != nil {
		return nil, err
	}
	// The state is read first, so that all it counts has been written when the archive is read.
	tenants, err := c.readState()
	if err == nil {
		err = m.awaitDelivery(ctx)
	}
	if err != nil {
		return nil, err
	}
	folder := disk.ReadOnly(m.Dir())
	manifest, _, err := folder.OpenManifest()
	if err != nil {
		return nil, err
	}
	defer manifest.Close()
	c.chain, err = c.readChain(ctx, folder, manifest, nil)
	if err != nil {
		return nil, err
	}
	c.keptFrom = coverage.Latest(c.keptFrom, c.chain.KeptFrom)
	c.findArchivedDays(tenants)
	if err := c.findLacking(ctx, folder, manifest, tenants); err != nil {
		return nil, err
	}
	found := map[string]checkpoint.Incomplete{}
	for _, t := range tenants {
		if err := errors.Join(c.findUnreached(t), c.findSettledWithoutSeal(t)); err != nil {
			return nil, err
		}
		found[t.id] = t.found
	}
	return found, nil
}

func (c *comparison) readState() (tenants []*tenantDays, err error) {
	store := c.group.store
	sealings, err := store.Sealings(c.Dir())
	if err != nil {
		return nil, err
	}
	for _, p := range c.tenants {
		t := &tenantDays{id: p.Tenant.API.TenantID, settled: map[time.Time]checkpoint.SettledDay{}, collected: map[time.Time]int{}}
		t.sealing = sealings[t.id]
		var stateErr, foldersErr error
		t.state, stateErr = store.Tenant(t.id)
		t.folders, foldersErr = tenantFacts{c.Manager}.Folders(folderOf(p.Tenant.Name))
		settled, err := store.SettledDays(t.id)
		if err := cmp.Or(stateErr, foldersErr, err); err != nil {
			return nil, err
		}
		t.found.Filters = t.state.Scope.Filters()
		for _, d := range settled {
			t.settled[archive.DayOf(d.Day)] = d
		}
		for _, d := range t.extent(c.now).Within(coverage.Range{From: c.keptFrom, To: c.now}).Days() {
			date := archive.DayOf(d.From)
			if s, isSettled := t.settled[date]; isSettled {
				t.collected[date] = s.Collected - s.Misdated
				continue
			}
			h, err := store.History(t.id, coverage.DayOf(date))
			if err != nil {
				return nil, err
			}
			t.collected[date] = h.Collected - h.Misdated
		}
		tenants = append(tenants, t)
	}
	return tenants, nil
}

// extent is empty for a tenant that has never been polled.
func (t *tenantDays) extent(now time.Time) coverage.Set {
	if t.state.Scope.Start.IsZero() {
		return nil
	}
	return t.state.Extent(now)
}

// readChain checks the bytes of the given days. With nil it takes every day, and opens no file.
func (c *comparison) readChain(ctx context.Context, folder scan.Folder, manifest io.ReaderAt, days map[archive.TenantDay]bool) (*scan.FileIndex, error) {
	index := folder.NewFileIndex(manifest, func(f archive.File) bool { return days == nil || f.Kind == archive.DataFile && days[f.TenantDay()] })
	index.ChainOnly = days == nil
	index.Chain.NewFastPath, index.Chain.LastSignatureOnly = reader.NewFastPath, true
	if err := index.CatchUp(ctx); err != nil {
		return nil, err
	}
	if faults := index.Chain.Faults; len(faults) > 0 {
		c.noteDamage(faults[0])
		return nil, errPostponed
	}
	return index, nil
}

func (c *comparison) findArchivedDays(tenants []*tenantDays) {
	byFolder := map[string][]time.Time{}
	for file := range c.chain.All() {
		if file.IsSealable() && !file.Day.Before(c.keptFrom) {
			byFolder[file.Tenant] = append(byFolder[file.Tenant], file.Day)
		}
	}
	for _, t := range tenants {
		for _, folder := range t.folders {
			t.archived = append(t.archived, byFolder[folder]...)
		}
		slices.SortFunc(t.archived, time.Time.Compare)
		t.archived = slices.Compact(t.archived)
	}
}

// filesOf returns those of a day in all of the tenant's folders.
func (t *tenantDays) filesOf(index *scan.FileIndex, date time.Time) (files []*scan.FileState) {
	for _, folder := range t.folders {
		files = append(files, index.FilesOf(archive.TenantDay{Tenant: folder, Day: date})...)
	}
	return files
}

// isSealed reports whether the day has a seal, and one in each folder that has its events.
func (c *comparison) isSealed(t *tenantDays, date time.Time) bool {
	sealed := map[string]bool{}
	files := t.filesOf(c.chain, date)
	for _, file := range files {
		if file.LastSeal.Length > 0 {
			sealed[file.Tenant] = true
		}
	}
	return len(sealed) > 0 && !slices.ContainsFunc(files, func(file *scan.FileState) bool { return file.IsSealable() && !sealed[file.Tenant] })
}

// isExpected reports whether the archive should have the day. One that was added to
// the config late is not expected to have what was collected before its first day.
func (c *comparison) isExpected(t *tenantDays, date time.Time) bool {
	hasBegun := len(t.archived) > 0 && !date.Before(t.archived[0])
	return !date.Before(c.keptFrom) && (hasBegun || c.known.Adoptions > 0)
}

// mustRead reports whether the chain's count is not enough to show that the day is whole.
func (c *comparison) mustRead(t *tenantDays, date time.Time) bool {
	files := slices.DeleteFunc(t.filesOf(c.chain, date), func(file *scan.FileState) bool { return !file.IsSealable() })
	if len(files) != 1 || files[0].Lost > 0 || int(files[0].Events) < t.collected[date] {
		return true
	}
	lackedBefore := c.known.Found[t.id].Lacking[coverage.Date(date)]+c.known.Accepted[t.id].Lacking[coverage.Date(date)] > 0
	return lackedBefore || c.known.AwaitsRefill() || !c.isSealed(t, date)
}

func (c *comparison) findLacking(ctx context.Context, folder scan.Folder, manifest io.ReaderAt, tenants []*tenantDays) error {
	dates, wanted := make([][]time.Time, len(tenants)), map[archive.TenantDay]bool{}
	for i, t := range tenants {
		for date, collected := range t.collected {
			if collected == 0 || !c.isExpected(t, date) || !c.mustRead(t, date) {
				continue
			}
			dates[i] = append(dates[i], date)
			for _, name := range t.folders {
				wanted[archive.TenantDay{Tenant: name, Day: date}] = true
			}
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	checked, err := c.readChain(ctx, folder, manifest, wanted)
	if err != nil {
		return err
	}
	for i, t := range tenants {
		for _, date := range dates[i] {
			held, err := c.countHeld(ctx, folder, t, date, t.filesOf(checked, date))
			if err != nil {
				return err
			}
			if held < t.collected[date] && !date.Before(checked.KeptFrom) {
				t.found.Lacking = withEntry(t.found.Lacking, coverage.Date(date), t.collected[date]-held)
			}
		}
	}
	return nil
}

// countHeld returns how many of a day's collected records are in the sound parts of its files.
func (c *comparison) countHeld(ctx context.Context, folder scan.Folder, t *tenantDays, date time.Time, files []*scan.FileState) (int, error) {
	collected, err := c.group.store.Collected(t.id, date, date.Add(day))
	if err != nil {
		return 0, err
	}
	matcher := checkpoint.NewMatcher(t.state.Identities(t.id), date, collected)
	for _, file := range files {
		if file.Fault != nil && file.Lost == 0 {
			c.noteDamage(*file.Fault) // A repair may well bring its events back.
			return 0, errPostponed
		}
		for _, span := range file.Spans {
			_, fault, err := folder.ReadSpan(file.Name(), span, scan.Visitor{OnLines: reader.Visit(matcher.Add).InLines()})
			if fault != nil {
				return 0, errPostponed // Retention has just removed it, or the next attempt reports it.
			}
			if err != nil {
				return 0, err
			}
		}
	}
	return matcher.Matched(), context.Cause(ctx)
}

// findUnreached finds the unsealed days that this state will never read whole. From the
// first day that an earlier state has written on, they are its unfinished work. Before
// that, they are days that `start` or a backfill cuts in two, which the operator chose.
func (c *comparison) findUnreached(t *tenantDays) error {
	extent := t.extent(c.now)
	if len(t.archived) == 0 || len(extent) == 0 {
		return nil
	}
	var previous time.Time // The last day before date that has events. The oldest is never sealed.
	byEarlierState := false
	for date := t.archived[0]; date.Before(c.now); date = date.Add(day) {
		whole := coverage.DayOf(date).Clip(coverage.Range{To: c.now})
		_, hasEvents := slices.BinarySearchFunc(t.archived, date, time.Time.Compare)
		isCovered := extent.Covers(whole)
		if hasEvents && !isCovered && !byEarlierState {
			h, err := c.group.store.History(t.id, coverage.DayOf(date))
			if err != nil {
				return err
			}
			byEarlierState = slices.ContainsFunc(t.filesOf(c.chain, date), func(file *scan.FileState) bool { return file.IsSealable() && int(file.Events) > h.Collected })
		}
		switch {
		case previous.IsZero() || c.isSealed(t, date):
		case byEarlierState:
			// A sweep seals a day only if it knows a record of an earlier one. The first day of a
			// backfill never has that, and to ask for the day before would only move the problem.
			earlier, err := c.group.store.LatestKnown(t.id, date)
			if err != nil {
				return err
			}
			if !isCovered || earlier.IsZero() && whole.To.After(t.state.Scope.Start) && !extent.Covers(coverage.DayOf(previous)) {
				t.found.Unreached = t.found.Unreached.With(coverage.DayOf(date))
				t.found.Backfill = coverage.Range{From: cmp.Or(t.found.Backfill.From, previous), To: coverage.Earliest(whole.To, t.state.Scope.Start)}
			}
		case hasEvents && !isCovered:
			t.found.Unsealable = t.found.Unsealable.With(coverage.DayOf(date))
		}
		if hasEvents {
			previous = date
		}
	}
	return nil
}

// findSettledWithoutSeal finds the days that the sweeps have done with, and that have no seal all the same.
func (c *comparison) findSettledWithoutSeal(t *tenantDays) error {
	// A late record may have reopened a day since the state was read.
	now, err := c.group.store.Tenant(t.id)
	if err != nil || now.Settlements != t.state.Settlements {
		return cmp.Or(err, errPostponed)
	}
	for date, d := range t.settled {
		whole := coverage.DayOf(date)
		if !c.isExpected(t, date) || c.isSealed(t, date) || !now.Settled.Covers(whole) || t.found.Lacking[coverage.Date(date)] > 0 || t.found.Unreached.Overlaps(whole) {
			continue
		}
		if d.Sealable && d.Settlement <= t.sealing.Tried {
			t.found.Refused, t.found.Reason = t.found.Refused.With(whole), t.sealing.Refusal
		} else if !d.Sealable && len(t.archived) > 0 && t.archived[0].Before(date) {
			t.found.Unsealable = t.found.Unsealable.With(whole)
		}
	}
	return nil
}

// deliveryTimeout is far longer than one batch takes.
const deliveryTimeout = time.Minute

// awaitDelivery returns once the sink has written all that is now in the spool.
func (m *Manager) awaitDelivery(ctx context.Context) error {
	store := m.group.store
	end, err := store.SpoolEnd()
	if err != nil {
		return err
	}
	m.hurry(end)
	for {
		changed := store.CursorChanged(m.Queue())
		cursor, err := store.Cursor(m.Queue())
		if err != nil || cursor.Passed(end) {
			return err
		}
		if cursor.LastError != "" {
			return errPostponed
		}
		select {
		case <-changed:
		case <-time.After(deliveryTimeout):
			return errPostponed
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
