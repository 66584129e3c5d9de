package scan

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"auditshipper/internal/archive"
)

// Day is what a folder has of one day.
type Day struct {
	archive.TenantDay
	// Data holds its data files in order, misdated ones included.
	Data []*FileState
	// Seals is its file of seals, and Seal the one that counts. Each is nil if there is none.
	Seals *FileState
	Seal  *archive.Seal

	// uncommitted holds the whole frames of an append that is under way. The next writer will keep them.
	uncommitted []archive.Frame
}

// MayRepeat reports whether an event may be in the day's files twice.
func (d Day) MayRepeat() bool {
	return len(d.Data) > 1 || len(d.uncommitted) > 0 || len(d.Data) == 1 && d.Data[0].Fault != nil
}

// Faults returns those that Scan found, at most one for each file.
func (d Day) Faults() (faults []archive.Fault) {
	for _, state := range append(slices.Clip(d.Data), d.Seals) {
		if state != nil && state.Fault != nil {
			faults = append(faults, *state.Fault)
		}
	}
	return faults
}

// ReadDay decompresses a day, and compares its events with the counts in the
// manifest and the seal. It returns the first fault of each file, those that Scan
// found included. Several days may be read at once.
//
// It passes the lines to use, which may be nil, in the order of their collection.
// It checks the hashes again, so use gets no byte that has changed since Scan.
func (r *Result) ReadDay(ctx context.Context, d Day, use func(lines []byte) error) ([]archive.Fault, error) {
	read := dayReading{Result: r, faults: d.Faults()}
	if d.Seal != nil && len(d.Seal.Files) > 1 {
		read.ids = map[string]bool{}
	}
	for _, state := range d.Data {
		for _, span := range state.Spans {
			if err := read.readSpan(ctx, state.File, span, use, state.IsSealable()); err != nil {
				return read.faults, err
			}
		}
	}
	for _, f := range d.uncommitted {
		if err := read.readSpan(ctx, f.Target, SpanOf(f), use, false); err != nil {
			return read.faults, err
		}
	}
	if d.Seal == nil || len(read.faults) > 0 {
		return read.faults, nil
	}
	return read.compareWithSeal(ctx, d)
}

// CheckDays is ReadDay for every day, several at a time. It visits them in order, with their faults.
func (r *Result) CheckDays(ctx context.Context, visit func(Day, []archive.Fault)) error {
	type checked struct {
		day    Day
		faults []archive.Fault
		err    error
	}
	const daysAtOnce = 64
	for some := range slices.Chunk(r.Days, daysAtOnce) {
		done := make([]checked, len(some))
		startEach(len(some), func(i int) {
			done[i].day = some.At(i)
			done[i].faults, done[i].err = r.ReadDay(ctx, done[i].day, nil)
		})()
		for _, c := range done {
			if c.err != nil {
				return c.err
			}
			visit(c.day, c.faults)
		}
	}
	return nil
}

// dayReading is one call of ReadDay.
type dayReading struct {
	*Result
	faults []archive.Fault
	// lines counts the events that the seal covers. ids is nil unless they lie in several files.
	lines int64
	ids   map[string]bool
	// expired is set if retention has removed a file meanwhile.
	expired bool
}

func (r *dayReading) readSpan(ctx context.Context, file archive.File, span Span, use func([]byte) error, isSealed bool) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	visitor := Visitor{OnLines: use}
	if isSealed && r.ids != nil {
		visitor.OnID = func(id []byte) { r.ids[string(id)] = true }
	}
	events, fault, err := r.ReadSpan(file.Name(), span, visitor)
	if isSealed {
		r.lines += events
	}
	if fault == nil {
		return err
	}
	expired, err := r.hasExpired(ctx, file)
	r.expired = r.expired || expired
	if !expired && !slices.ContainsFunc(r.faults, func(known archive.Fault) bool { return known.File == fault.File }) {
		r.faults = append(r.faults, *fault)
	}
	return err
}

func (r *dayReading) compareWithSeal(ctx context.Context, d Day) ([]archive.Fault, error) {
	// A renamed tenant's seal also covers files in its other folders.
	for _, listed := range d.Seal.Files {
		if slices.ContainsFunc(d.Data, func(state *FileState) bool { return state.Name() == listed.File }) {
			continue
		}
		if err := r.readSpan(ctx, listed.Target(), SpanOfSealed(listed), nil, true); err != nil || len(r.faults) > 0 {
			return nil, err // That folder's day reports the fault.
		}
	}
	events := cmp.Or(int64(len(r.ids)), r.lines)
	if r.expired || events == int64(d.Seal.Events) {
		return nil, nil
	}
	return []archive.Fault{{File: d.Seals.Name(), Kind: archive.Changed, Detail: fmt.Sprintf("its seal counts %d events, and its files hold %d", d.Seal.Events, events)}}, nil
}

// ReadSpan checks a span of a data file, and only then decompresses it for the visitor.
func (f Folder) ReadSpan(name string, span Span, v Visitor) (events int64, fault *archive.Fault, err error) {
	checker := f.NewChecker(name)
	defer checker.Close()
	frames, fault, err := checker.Open(span)
	if fault != nil || err != nil {
		return 0, fault, err
	}
	events, err = Decode(frames, io.NewSectionReader(checker.file, span.Offset, span.Length), v)
	switch {
	case errors.Is(err, archive.ErrDamaged):
		reason := strings.TrimPrefix(err.Error(), archive.ErrDamaged.Error()+": ")
		return events, checker.fault(archive.Changed, "it cannot be read as events: "+reason), nil
	case err == nil && span.Events != uncounted && events != span.Events:
		return events, checker.fault(archive.Changed, fmt.Sprintf("it holds %d events where the manifest counts %d", events, span.Events)), nil
	}
	return events, nil, err
}

// hasExpired reports whether an entry that came after Scan has let the file expire.
func (r *Result) hasExpired(ctx context.Context, file archive.File) (expired bool, err error) {
	if r.Export != nil {
		return false, nil
	}
	manifest, _, err := r.OpenManifest()
	if err != nil {
		return false, err
	}
	defer manifest.Close()
	later := r.chain
	later.Manifest, later.Faults, later.LastSignatureOnly = manifest, nil, true
	later.OnEntry = func(e *archive.Entry, _ []byte) error {
		expired = expired || e.Op == archive.OpExpire && e.Removes(file) && !e.Invalid
		return nil
	}
	if later.Last != nil {
		last := *later.Last // The chain may mark it, and other days are being read too.
		later.Last = &last
	}
	err = later.ReadToEnd(ctx)
	return expired && len(later.Faults) == 0, err
}
