package writer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/audit"
)

// sealsPerEntry bounds how long sealing keeps the sink from the folder's lock.
const sealsPerEntry = 256

// Refusal says why a day was not sealed.
type Refusal struct {
	Tenant string
	Day    time.Time
	Reason string
}

// refusal is an error that concerns only one day.
type refusal string

func (r refusal) Error() string { return string(r) }

// daysOf returns the day in each of the tenant's folders, its present one first.
func daysOf(s archive.Statement) (days []archive.TenantDay) {
	for _, name := range append([]string{s.Tenant}, s.EarlierNames...) {
		if day := (archive.TenantDay{Tenant: strings.ToLower(name), Day: s.Day}); !slices.Contains(days, day) {
			days = append(days, day)
		}
	}
	return days
}

// sealer is one run of Seal.
type sealer struct {
	*Writer
	// days checks every frame and seal of the days to be sealed.
	days    *scan.FileIndex
	sealed  int
	refused []Refusal
}

// Seal seals each day that has no seal with that statement yet. A seal is believed
// without the chain, so Seal refuses a day whose files are damaged, lack events or
// hold events from elsewhere. It reads those files before it takes the lock.
func (w *Writer) Seal(ctx context.Context, statements []archive.Statement) (sealed int, refused []Refusal, err error) {
	if len(statements) == 0 {
		return 0, nil, w.Maintain(ctx, time.Time{})
	}
	// This takes back the seals that a crash left unlisted, and finds the chain's end.
	if err := w.change(ctx, func() error { return nil }); err != nil {
		return 0, nil, err
	}
	manifest, _, err := w.folder.OpenManifest()
	if err != nil {
		return 0, nil, err
	}
	defer manifest.Close()
	wanted, needed := map[archive.TenantDay]bool{}, months{}
	statements = slices.Clone(statements)
	for i := range statements {
		s := &statements[i]
		s.Day, s.Compared = archive.DayOf(s.Day), s.Compared.UTC().Truncate(time.Second)
		needed.add(s.Day)
		for _, day := range daysOf(*s) {
			wanted[day] = true
		}
	}
	m := &sealer{Writer: w, days: w.newIndex(manifest, needed, func(f archive.File) bool { return wanted[f.TenantDay()] && !f.IsMisdated() })}
	if err := m.catchUp(ctx); err != nil {
		return 0, nil, err
	}
	for batch := range slices.Chunk(slices.DeleteFunc(statements, m.isSealed), sealsPerEntry) {
		if err := m.sealBatch(ctx, batch); err != nil {
			return 0, nil, err
		}
	}
	return m.sealed, m.refused, nil
}

func (m *sealer) catchUp(ctx context.Context) error {
	if err := m.days.CatchUp(ctx); err != nil {
		return err
	}
	if faults := m.days.Chain.Faults; len(faults) > 0 {
		return m.folder.Explain(faults[0])
	}
	return nil
}

// isSealed reports whether each folder that has the day has sealed it, and one at least.
func (m *sealer) isSealed(s archive.Statement) (found bool) {
	for _, day := range daysOf(s) {
		if len(m.days.FilesOf(day)) == 0 {
			continue
		}
		seal := m.days.SealOf(day)
		if seal == nil || !seal.Compared.Equal(s.Compared) && !m.saysTheSame(seal, s) {
			return false
		}
		found = true
	}
	return found
}

// saysTheSame reports whether a new seal would differ only in its time, as after a lost state.
// The old one then stays, since its time stamp is earlier than any that a new one could get.
func (m *sealer) saysTheSame(seal *archive.Seal, s archive.Statement) bool {
	isSameGap := func(a, b archive.Gap) bool { return a.From.Equal(b.From) && a.To.Equal(b.To) }
	return seal.Events >= s.Collected && (seal.Key != nil) == (m.key != nil) && seal.Owner() == cmp.Or(s.TenantID, seal.Tenant) &&
		seal.API == s.API && slices.Equal(seal.Products, s.Products) && slices.Equal(seal.GeoLocations, s.GeoLocations) &&
		seal.Records == s.Records && seal.AgedOut == s.AgedOut && seal.Withdrawn == s.Withdrawn && seal.Changed == s.Changed &&
		seal.Elsewhere == s.Elsewhere && slices.EqualFunc(seal.GivenUp, s.GivenUp, isSameGap)
}

// unlessRefused notes a refusal, and returns any other error.
func (m *sealer) unlessRefused(s archive.Statement, err error) error {
	if reason, refused := errors.AsType[refusal](err); refused {
		m.refused = append(m.refused, Refusal{s.Tenant, s.Day, string(reason)})
		return nil
	}
	return err
}

func (m *sealer) sealBatch(ctx context.Context, statements []archive.Statement) error {
	var drafts []archive.Seal
	for _, s := range statements {
		draft, err := m.draft(ctx, s)
		if err == nil {
			drafts = append(drafts, draft)
		} else if err := m.unlessRefused(s, err); err != nil {
			return err
		}
	}
	if len(drafts) == 0 {
		return nil
	}
	return m.changeDays(ctx, func() (additions []addition, err error) {
		for _, draft := range drafts {
			// Another writer may have sealed the day, or a new record unsettled it.
			if m.isSealed(draft.Statement) || draft.StillSettled != nil && !draft.StillSettled() {
				continue
			}
			seals, err := m.sign(draft)
			if err == nil {
				additions = append(additions, seals...)
				m.sealed++
			} else if err := m.unlessRefused(draft.Statement, err); err != nil {
				return nil, err
			}
		}
		return additions, nil
	})
}

// soundFiles returns the day's data files. It refuses if one of them, or a file of seals, is damaged.
func (m *sealer) soundFiles(s archive.Statement) (data []*scan.FileState, listed []archive.SealedFile, err error) {
	listed = []archive.SealedFile{}
	for _, day := range daysOf(s) {
		for _, state := range m.days.FilesOf(day) {
			fault, err := m.damageOf(state)
			if err != nil {
				return nil, nil, err
			}
			if fault != nil || !state.IsSound() {
				return nil, nil, damaged(state.Name())
			}
			if state.Kind == archive.DataFile {
				data, listed = append(data, state), append(listed, state.AsSealed())
			}
		}
	}
	return data, listed, nil
}

func damaged(name string) refusal { return refusal(name + " is damaged; see `auditshipper repair`") }

// draft returns the day's seal, but for its folder and its signature.
func (m *sealer) draft(ctx context.Context, s archive.Statement) (archive.Seal, error) {
	made := archive.Seal{Format: archive.BaseFormat, Archive: m.id, Date: s.Day.Format(time.DateOnly), Statement: s, Key: m.publicKey()}
	data, listed, err := m.soundFiles(s)
	if err != nil {
		return made, err
	}
	made.Files = listed
	for _, state := range data {
		made.Events += int(state.Events)
	}
	unknown := 0
	if len(data) > 1 || len(data) == 1 && (made.Events > s.Collected || !m.isOwn(data[0])) {
		made.Events, unknown, err = m.readEvents(ctx, s, data)
	}
	switch {
	case err != nil:
		return made, err
	case made.Events < s.Collected:
		return made, refusal(fmt.Sprintf("the archive holds %d of the %d events that were collected; see `auditshipper backfill --resend`", made.Events, s.Collected))
	case unknown > 0:
		return made, refusal(fmt.Sprintf("its files hold %d events that this state has not collected for the tenant, and that another key or another tenant has written", unknown))
	}
	return made, nil
}

// isOwn reports whether the writer's key has signed all of the file. A later part
// is never sure to be, since a repair may have copied another key's events into it.
func (m *sealer) isOwn(state *scan.FileState) bool {
	return state.Part == 1 && state.FirstSeq > m.days.LastKeyChange
}

// readEvents counts the different events in the files, and those that are not the tenant's.
func (m *sealer) readEvents(ctx context.Context, s archive.Statement, data []*scan.FileState) (distinct, unknown int, err error) {
	ids := map[audit.ID]bool{}
	read := func(visit func(event audit.Event, isOwn bool)) error {
		for _, state := range data {
			lines := reader.Visit(func(event audit.Event, _ []byte) error {
				ids[event.ID] = true
				visit(event, m.isOwn(state))
				return context.Cause(ctx)
			}).InLines()
			_, fault, err := m.folder.ReadSpan(state.Name(), state.Spans[0], scan.Visitor{OnLines: lines})
			if fault != nil {
				return damaged(state.Name())
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
	if m.Tenants == nil {
		err = read(func(audit.Event, bool) {})
	} else {
		unknown, err = m.Tenants.CountUnknown(s, read)
	}
	return len(ids), unknown, err
}

// sign returns a seal for each folder that has a part of the day.
func (m *sealer) sign(made archive.Seal) (additions []addition, err error) {
	s := made.Statement
	_, listed, err := m.soundFiles(s)
	if err != nil {
		return nil, err
	}
	if !slices.Equal(listed, made.Files) {
		return nil, refusal("its files changed while it was being sealed")
	}
	days := slices.DeleteFunc(daysOf(s), func(day archive.TenantDay) bool { return len(m.days.FilesOf(day)) == 0 })
	if len(days) == 0 {
		days = daysOf(s)[:1]
	}
	for _, day := range days {
		file, end := archive.SealFileOf(day.Tenant, s.Day), int64(0)
		if seals := m.days.Find(file); seals != nil {
			end = seals.Size
		} else if _, planted, err := m.folder.SizeOf(file.Name()); planted || err != nil {
			return nil, cmp.Or[error](err, damaged(file.Name()))
		}
		made.Tenant, made.TenantID = day.Tenant, s.TenantID
		if s.TenantID == day.Tenant {
			made.TenantID = ""
		}
		line, err := made.Sign(m.key)
		if err != nil {
			return nil, err
		}
		if _, err := m.days.CheckSeal(file, line); err != nil {
			return nil, refusal("`auditshipper verify` would refuse its seal, which " + err.Error())
		}
		additions = append(additions, newAddition(file, end, line))
	}
	return additions, nil
}

// changeDays writes the seals that sign returns. It calls sign under the lock, with days up to date.
func (m *sealer) changeDays(ctx context.Context, sign func() ([]addition, error)) error {
	return m.change(ctx, func() error {
		if err := m.catchUp(ctx); err != nil {
			return err
		}
		// The files were read without the lock. They count only if that chain has led to the entry that the writer trusts.
		if last := m.days.Chain.Last; last == nil || last.Hash != m.last.Hash {
			return fmt.Errorf("%s was replaced during sealing; see `auditshipper verify`", m.folder.Path(archive.ManifestName))
		}
		additions, err := sign()
		if err == nil {
			additions, err = m.withMonthIndexes(ctx, additions)
		}
		if err != nil || len(additions) == 0 {
			return err
		}
		return m.writeInOneEntry(ctx, &archive.Entry{Op: archive.OpSeal}, additions)
	})
}
