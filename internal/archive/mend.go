package archive

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"auditshipper/internal/audit"
	"auditshipper/internal/platform/durable"
)

// patient is a file of the series under repair.
type patient struct {
	*account
	// kind is empty for a sound file.
	kind FaultKind
	// missing holds the frames that fail their hashes.
	missing []Frame
	// whole is set if every byte that the chain lists can be had.
	whole bool
	// superseded is set if its series has gone on in a later part, which may repeat it.
	superseded bool
}

// material is what was gathered for one series, before the lock is taken.
type material struct {
	// frames is from the mirror, by hash.
	frames    map[string][]byte
	events    []audit.Event
	fetched   bool
	collected int
}

// mend repairs the files of one series.
func (m *mender) mend(ctx context.Context, s series) error {
	got := material{frames: map[string][]byte{}}
	patients, err := m.examine(ctx, s, got)
	if err != nil {
		return err
	}
	var wanted []Frame
	for _, p := range patients {
		wanted = append(wanted, p.missing...)
	}
	if m.Mirror != nil && len(wanted) > 0 {
		// Going on with the API would give up bytes that the mirror may well have.
		err := m.Mirror(ctx, wanted, func(f Frame, content []byte) { got.frames[hexSum(content)] = slices.Clone(content) })
		if err != nil {
			return fmt.Errorf("cannot read the mirror: %w", err)
		}
		if patients, err = m.examine(ctx, s, got); err != nil {
			return err
		}
	}
	if s.kind == dataFile {
		if err := m.askAPI(ctx, s, patients, &got); err != nil {
			return err
		}
	}
	return m.change(ctx, func() error {
		patients, err := m.examine(ctx, s, got)
		if err != nil {
			return err
		}
		return m.treat(ctx, s, patients, got)
	})
}

// examine returns the files of the series in order, as they are now.
func (m *mender) examine(ctx context.Context, s series, got material) (patients []patient, err error) {
	if err := m.ledger.catchUp(ctx); err != nil {
		return nil, err
	}
	accounts := map[File]*account{}
	for name := range m.faults {
		if file, _ := parseName(name); file.series == s {
			accounts[file] = &account{File: file}
		}
	}
	for _, a := range m.ledger.accounts {
		if a.series == s {
			accounts[a.File] = a
		}
	}
	for _, file := range slices.SortedFunc(maps.Keys(accounts), compareFiles) {
		a := accounts[file]
		p := patient{account: a, kind: m.faults[a.Name()], whole: a.fault == nil}
		for i := 0; p.kind != "" && i < len(a.spans); i++ {
			f := a.spans[i].frameOf(file)
			if _, fault, err := m.loadFrame(f, nil); err != nil {
				return nil, err
			} else if fault != nil {
				p.missing, p.whole = append(p.missing, f), p.whole && got.frames[f.SHA256] != nil
			}
		}
		for i := 0; a.end > 0 && i < len(patients); i++ {
			patients[i].superseded = true
		}
		patients = append(patients, p)
	}
	return patients, nil
}

func (p patient) isBroken() bool { return p.kind != "" && !p.whole }

// mustGo reports whether its events move to a new part, and it is not mended in its place.
func (p patient) mustGo() bool { return p.kind != "" && (!p.whole || p.superseded || p.end == 0) }

// askAPI fetches for a file that cannot be restored. It also does so where bytes
// that no entry lists have passed for collected events, and kept those out.
func (m *mender) askAPI(ctx context.Context, s series, patients []patient, got *material) (err error) {
	from, to, listed := s.Day, s.Day.Add(day), 0
	if s.isStray() {
		const longestQuery = 7 * day
		from, to = s.KeptDay().Add(-longestQuery), s.KeptDay().Add(day)
	} else if got.collected, err = m.Collected(s.Tenant, s.Day); err != nil {
		return err
	}
	for _, p := range patients {
		listed += int(p.events)
	}
	unlisted := slices.ContainsFunc(patients, func(p patient) bool { return p.kind == Planted || p.kind == Extended })
	if got.fetched = slices.ContainsFunc(patients, patient.isBroken) || unlisted && listed < got.collected; got.fetched {
		got.events, err = m.Fetch(ctx, s.Tenant, from, to)
	}
	return err
}

func (m *mender) treat(ctx context.Context, s series, patients []patient, got material) (err error) {
	var lost int
	switch {
	case s.kind != dataFile:
	case !got.fetched && slices.ContainsFunc(patients, patient.isBroken):
		err = errors.New("it changed during the repair; run this again")
	case got.fetched || slices.ContainsFunc(patients, patient.mustGo):
		lost, err = m.refill(ctx, s, patients, got)
	}
	if err != nil {
		return err
	}
	var repairs []Repair
	var inPlace []patient
	for _, p := range patients {
		r := Repair{File: p.Name(), Fault: p.kind, Source: FromNowhere}
		switch {
		case p.kind == "":
			continue
		case p.whole && len(p.missing) > 0:
			r.Source = FromMirror
		case !p.whole && s.kind == dataFile:
			r.Source, r.Lost = FromAPI, lost
		}
		if r.Retired = p.mustGo() && (lost == 0 || p.end == 0); r.Lost == 0 {
			if err := m.setAside(r.File); err != nil && !errors.Is(err, errNotAFile) {
				return err
			}
		}
		if p.whole && !r.Retired {
			inPlace = append(inPlace, p)
		}
		if r.Lost > 0 && r.Lost == p.lost {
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
	if err != nil || s.kind != rosterFile {
		return err
	}
	rosters, err := m.enrol([]File{{s, 1}})
	if err != nil {
		return err
	}
	return m.announceAndWrite(ctx, rosters)
}

// restore makes a file what the chain says, and leaves its sound frames untouched. The commit syncs it.
func (m *mender) restore(p patient, got material) error {
	name := m.path(p.Name())
	if err := durable.MkdirAllIn(m.disk, filepath.Dir(name), folderMode); err != nil {
		return err
	}
	file, _, err := m.openRegular(p.Name(), os.O_RDWR|os.O_CREATE)
	if errors.Is(err, errNotAFile) {
		if err = m.disk.Remove(name); err == nil {
			file, _, err = m.openRegular(p.Name(), os.O_RDWR|os.O_CREATE)
		}
	}
	if err != nil {
		return err
	}
	defer file.Close()
	for _, f := range p.missing {
		if _, err := file.WriteAt(got.frames[f.SHA256], f.Offset); err != nil {
			return err
		}
	}
	return file.Truncate(p.end)
}
