//go:build linux

package simulation_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/zstd"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/mirror"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/condition"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/coverage"
)

// ledger is what the simulation knows to be true. It goes by the file sink, which
// gets each event that is collected, and never asks the state.
type ledger struct {
	// owed holds the time of each event that the archive must have, by its record's name. That is zero for an undated one.
	owed map[string]time.Time
	// known holds the events that today's state has collected. A lost or restored state knows fewer.
	known map[string]bool
	// outputRead is how much of the file sink has been read.
	outputRead int
	// retention is the shortest in the config since keptFrom was last moved.
	retention, configured time.Duration
	keptFrom              time.Time
	// mayStayUnsealed is whether the operator has ever accepted that of some days.
	mayStayUnsealed bool
	// mayFork is whether the bucket has ever been unable to say how far the chain has got. A backup may then be of another branch.
	mayFork      bool
	bucketIsDown bool

	// The rest is since the last time that no error held.

	// inMirror holds what a restore gave before the operator began with the fixes.
	inMirror map[string]bool
	// hasAccepted is whether the operator has run `accept --sink`.
	hasAccepted bool
}

func newLedger() ledger {
	return ledger{owed: map[string]time.Time{}, known: map[string]bool{}, inMirror: map[string]bool{}}
}

func (l *ledger) replaceState(known map[string]bool) {
	l.known = map[string]bool{}
	maps.Copy(l.known, known)
}

func (l *ledger) noteRetention(text string) {
	l.configured = 0
	if span, err := timespec.ParseSpan(text); err == nil {
		l.configured = span.Length()
	}
	if l.configured > 0 && (l.retention == 0 || l.configured < l.retention) {
		l.retention = l.configured
	}
}

// hasExpired reports whether retention may have removed an event of that time. A daemon may still have an earlier value.
func (l *ledger) hasExpired(at time.Time) bool { return at.Before(l.keptFrom) }

// readOutput takes note of new events, none of which the state may have sent before.
func (w *world) readOutput() {
	l := &w.ledger
	if l.retention > 0 {
		l.keptFrom = coverage.Latest(l.keptFrom, time.Now().Add(-l.retention).Truncate(day))
	}
	if !w.isDaemon {
		l.retention = l.configured
	}
	content, _ := os.ReadFile(w.outputFile()) // There is none before the first event.
	for line := range bytes.Lines(content[l.outputRead:]) {
		var event struct {
			Record struct{ ActionTime time.Time }
		}
		require.NoError(w.t, json.Unmarshal(line, &event))
		name := nameOf(line)
		if l.known[name] && !w.t.Failed() {
			w.t.Errorf("%s was sent twice", name)
			w.story.tell("%s is sent twice", name)
		}
		l.owed[name], l.known[name] = event.Record.ActionTime, true
	}
	l.outputRead = len(content)
}

var decoder, _ = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))

// namesIn reads an archive as `zstd -dc` would, and so does not depend on the program's reader.
func namesIn(archive files) map[string]bool {
	names := map[string]bool{}
	for name, content := range archive {
		if !strings.HasSuffix(name, ".zst") {
			continue
		}
		lines, _ := decoder.DecodeAll(content, nil) // What comes before any damage still counts.
		for line := range bytes.Lines(lines) {
			names[nameOf(line)] = true
		}
	}
	return names
}

// verify returns the names of the sound events in an archive. It fails for a fault, unless a repair has recorded that as a loss.
func (w *world) verify(copied files, what string) map[string]bool {
	w.t.Helper()
	w.putInPlace(w.scratchDir(), copied)
	source, err := reader.Open(w.scratchDir())
	require.NoError(w.t, err, what)
	found, err := source.Scan(w.t.Context(), scan.Options{})
	require.NoError(w.t, err, what)
	names, faults := map[string]bool{}, found.Faults
	for _, d := range found.Days.All() {
		more, err := found.ReadDay(w.t.Context(), d, func(lines []byte) error {
			for line := range bytes.Lines(lines) {
				names[nameOf(line)] = true
			}
			return nil
		})
		require.NoError(w.t, err, what)
		faults = append(faults, more...)
	}
	for _, fault := range faults {
		if !slices.ContainsFunc(found.Repairs, func(r archive.Repair) bool { return r.File == fault.File && r.Lost > 0 }) {
			w.fail("no error holds, and %s has a fault: %v", what, fault)
		}
	}
	return names
}

func (w *world) scratchDir() string { return filepath.Join(w.root, "scratch") }

// restoredCopy returns what a restore gives, and whether that is whole.
func (w *world) restoredCopy() (restored files, whole bool) {
	require.NoError(w.t, os.RemoveAll(w.scratchDir()))
	source := w.openBucket()
	defer source.Close()
	report, err := mirror.Restore(w.t.Context(), source, w.scratchDir(), "", mirror.Options{})
	return w.copyOf(w.scratchDir()), err == nil && report.Whole
}

func (w *world) noteWhatTheMirrorHas() {
	if restored, whole := w.restoredCopy(); whole {
		w.ledger.inMirror = namesIn(restored)
	}
}

// requireWhole is for a moment at which no error holds.
func (w *world) requireWhole() {
	w.t.Helper()
	w.tally["checks while no error held"]++
	w.story.tell("no error holds")
	if _, err := os.Stat(w.stateFile()); err != nil {
		w.fail("no error holds, and the state is gone")
	}
	l, folder := &w.ledger, w.copyOf(w.archiveDir())
	if l.bucketIsDown { // One that only loses replies gives no error.
		w.requireOwed(w.verify(folder, "the archive"))
	} else {
		w.requireOwed(w.requireRestorable(folder))
	}
	l.inMirror, l.hasAccepted = nil, false
}

// requireRestorable returns the names of the archive's events.
func (w *world) requireRestorable(folder files) map[string]bool {
	w.t.Helper()
	restored, whole := w.restoredCopy()
	if !whole {
		w.fail("no error holds, and a restore is not whole")
	}
	// A restore checks each byte against the chain, so a folder that equals it is sound too.
	if maps.EqualFunc(folder, restored, bytes.Equal) {
		return namesIn(folder)
	}
	archived, inRestored := w.verify(folder, "the archive"), w.verify(restored, "the restored archive")
	for name := range archived {
		if !inRestored[name] {
			w.fail("no error holds, and a restore lacks %s", name)
		}
	}
	return archived
}

// requireOwed lets an event go only if nothing could have brought it back, and if the
// operator has accepted that, or has lost the state that knew of it.
func (w *world) requireOwed(archived map[string]bool) {
	w.t.Helper()
	l, shown := &w.ledger, w.vendor.shown()
	for _, name := range slices.Sorted(maps.Keys(l.owed)) {
		_, inAPI := shown[name]
		switch at := l.owed[name]; {
		case archived[name]:
		case l.hasExpired(at):
			delete(l.owed, name)
		case l.inMirror[name]:
			w.fail("no error holds, and the archive lacks %s of %s, which the mirror had", name, at)
		case !l.known[name]:
			// To this state it is a late record, which the end of the life asks for.
			delete(l.owed, name)
		case inAPI:
			w.fail("no error holds, and the archive lacks %s of %s, which the API still shows", name, at)
		case !l.hasAccepted:
			w.fail("no error holds, and the archive lacks %s of %s, though no loss was accepted", name, at)
		default:
			w.tally["events given up with accept"]++
			delete(l.owed, name)
		}
	}
}

// requireNoNeedlessFork fails if the program has written to an old copy although the mirror could have told it better.
func (w *world) requireNoNeedlessFork(failures condition.List) {
	if slices.ContainsFunc(failures, func(c condition.Condition) bool { return strings.Contains(c.Message, "first edited: manifest.jsonl") }) {
		return // A damaged line differs from the mirror's too, and is no fork.
	}
	for _, c := range failures {
		hasForked := strings.Contains(c.Message, "has forked") || strings.Contains(c.Message, "another archive, with the id")
		if hasForked && !w.ledger.mayFork {
			w.fail("the chain has forked while the bucket was sound: %s", c.Message)
		}
	}
}

// lackingOfTheAPI returns a record that the API shows and the archive should have and has not, or "".
func (w *world) lackingOfTheAPI() string {
	archived := namesIn(w.copyOf(w.archiveDir()))
	for name, record := range w.vendor.shown() {
		if !archived[name] && !record.At.Before(w.settings.start) && !w.ledger.hasExpired(record.At) {
			return fmt.Sprintf("%s of %s", name, record.At)
		}
	}
	return ""
}

var dataFile = regexp.MustCompile(`^(.*/(\d{4}-\d\d-\d\d))(\.\d+)?\.jsonl\.zst$`)

// unsealedInSilence returns a day that should have its seal by now, or "". The oldest day with records never gets one.
func (w *world) unsealedInSilence() string {
	if w.ledger.mayStayUnsealed || w.hasUnsealableDays {
		return ""
	}
	folder, isSealed := w.copyOf(w.archiveDir()), map[string]bool{}
	for name := range folder {
		if match := dataFile.FindStringSubmatch(name); match != nil && w.showsItsTenant(folder, name) {
			seals := slices.Collect(bytes.Lines(folder[match[1]+".seal.jsonl"]))
			isSealed[match[2]] = isSealed[match[2]] || len(seals) > 0 && !archive.IsUnsealLine(seals[len(seals)-1])
		}
	}
	for i, date := range slices.Sorted(maps.Keys(isSealed)) {
		if i > 0 && !isSealed[date] && date < coverage.Date(time.Now().Add(-9*day)) && date >= coverage.Date(w.ledger.keptFrom) {
			return "the seal of " + date
		}
	}
	return ""
}

// showsItsTenant is false for a file under an earlier name that has no seal. Once the state is lost, nothing says whose that is.
func (w *world) showsItsTenant(folder files, name string) bool {
	tenant, _, _ := strings.Cut(name, "/")
	return tenant == w.settings.tenant || slices.ContainsFunc(slices.Collect(maps.Keys(folder)), func(other string) bool {
		return strings.HasPrefix(other, tenant+"/") && strings.HasSuffix(other, ".seal.jsonl")
	})
}
