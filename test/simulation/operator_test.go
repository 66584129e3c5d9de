//go:build linux

package simulation_test

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive/mirror"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/condition"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/internal/poller"
	"auditshipper/internal/service"
)

// remedy is one thing that a fix can tell an operator to do. The operator knows nothing
// of codes, and only reads the fix: what it does not say is not done.
type remedy struct {
	name  string
	words *regexp.Regexp
	// apply gets what the words matched. If it fails, its error is read as further advice.
	apply func(w *world, c condition.Condition, match []string) error
}

func simple(name, words string, apply func(*world)) remedy {
	return remedy{name, regexp.MustCompile(words), func(w *world, _ condition.Condition, _ []string) error {
		apply(w)
		return nil
	}}
}

var remedies = []remedy{
	simple("run it again", "Correct the cause|Test the bucket|The daemon, or else the next|Start the daemon|gaps are tried again", (*world).reload),
	simple("wait for a sweep", "each sweep asks again", func(w *world) {
		w.stop()
		w.pass(day)
	}),
	simple("make room", "Make room|a disk with room|once its disk has room", (*world).makeRoom),
	simple("reload", "`auditshipper reload`", (*world).reload),
	simple("restart", "Restart auditshipper", (*world).stop),
	simple("move the state away", "move it away to collect again", func(w *world) {
		w.stop()
		w.deleteState()
	}),
	simple("restore", "move the folder away and run `auditshipper restore s3://", (*world).moveAwayAndRestore),
	simple("new prefix", "give mirror.url a new prefix", func(w *world) {
		w.edit(func(s *settings) { s.prefix++ })
		w.reload()
	}),
	simple("new folder", "set path to a new folder", func(w *world) { w.moveAway() }),
	simple("set the key that signs", "Set signing_key_file to the key that signs the archive now", (*world).useKeyInForce),
	simple("replay", "`auditshipper replay FOLDER --sink vault", (*world).replayCopies),
	{"move away and accept", regexp.MustCompile("move the folder away and run `auditshipper accept --sink vault"), func(w *world, _ condition.Condition, _ []string) error {
		w.moveAway()
		return w.accept(service.AcceptRequest{Sinks: []string{"vault"}})
	}},
	{"delete the object", regexp.MustCompile("Delete that object from the bucket"), func(w *world, c condition.Condition, _ []string) error {
		w.bucket.Purge(w.prefix() + "/" + objectKey.FindString(c.Message))
		return w.repair()
	}},
	{"repair", regexp.MustCompile("`auditshipper repair --sink vault"), func(w *world, _ condition.Condition, _ []string) error { return w.repair() }},
	{"accept --sink", regexp.MustCompile("`auditshipper accept --sink vault"), func(w *world, _ condition.Condition, _ []string) error {
		if strings.Contains(w.dryRun(), "put that setting back for one run") && w.runWithAnEarlierKey() {
			return nil
		}
		return w.accept(service.AcceptRequest{Sinks: []string{"vault"}})
	}},
	{"accept --tenant", regexp.MustCompile("`auditshipper accept --tenant (\\w+)`"), func(w *world, _ condition.Condition, match []string) error {
		return w.accept(service.AcceptRequest{Tenants: match[1:]})
	}},
	{"backfill", regexp.MustCompile("`auditshipper backfill --tenant (\\w+) --from (\\S+) --to (\\S+)`"), (*world).backfill},
}

var objectKey = regexp.MustCompile(`(manifest|data)/[\w.-]+\.(jsonl|frames)`)

// maxFixes is far more than the worst pile of mishaps takes.
const maxFixes = 25

// fixAll follows the fix of the first error, and runs the program, until there is none.
func (w *world) fixAll() {
	w.story.tell("the outages end, and the operator reads the fixes")
	w.endOutages()
	if w.mustReload {
		w.reload()
		w.run() // The reload may end a hold, and what waited is then still on its way.
	}
	w.noteWhatTheMirrorHas()
	tried := map[string]bool{}
	for range maxFixes {
		failures := w.listErrors()
		if len(failures) == 0 {
			w.requireWhole()
			return
		}
		c := failures[0]
		if strings.HasPrefix(c.Fix, "Correct the cause") {
			c.Fix += " " + c.Message
		}
		w.follow(c, c.Fix, tried)
		w.run()
		w.errors()
	}
	w.fail("following the fixes does not end the errors")
}

// follow does the first thing in the advice that has not been tried, or starts over.
func (w *world) follow(c condition.Condition, advice string, tried map[string]bool) {
	var named []remedy
	for _, r := range remedies {
		if r.words.MatchString(advice) {
			named = append(named, r)
		}
	}
	if named == nil {
		w.fail("this advice names nothing to do: %s", advice)
	}
	slices.SortStableFunc(named, func(a, b remedy) int { return a.words.FindStringIndex(advice)[0] - b.words.FindStringIndex(advice)[0] })
	keyOf := func(r remedy) string { return r.name + c.Message + advice }
	next := slices.IndexFunc(named, func(r remedy) bool { return !tried[keyOf(r)] })
	if next < 0 {
		for _, r := range named {
			delete(tried, keyOf(r))
		}
	}
	r := named[max(next, 0)]
	tried[keyOf(r)] = true
	w.tally["fix: "+r.name]++
	w.story.tell("FIX: %s", r.name)
	if err := r.apply(w, c, r.words.FindStringSubmatch(advice)); err != nil {
		w.story.tell("that fails: %v", err)
		if advice == c.Fix && slices.ContainsFunc(remedies, func(r remedy) bool { return r.words.MatchString(err.Error()) }) {
			c.Message = err.Error()
			w.follow(c, err.Error(), tried)
		}
	}
}

func (w *world) repair() error {
	if !w.open() {
		return w.startFailure
	}
	done, err := w.service.Repair(w.t.Context(), service.RepairRequest{Sink: "vault", RetryFor: retryFor}, nil)
	w.story.tell("repaired %+v, uploaded %d, problems %q", done.Repairs, done.Uploaded, done.Problems)
	if err == nil && len(done.Problems) > 0 {
		return errors.New(strings.Join(done.Problems, "\n"))
	}
	return err
}

func (w *world) accept(request service.AcceptRequest) error {
	if !w.open() {
		return w.startFailure
	}
	accepted, err := w.service.Accept(w.t.Context(), request)
	w.story.tell("accepted %+v %+v", accepted.Tenants, accepted.Sinks)
	w.ledger.hasAccepted = w.ledger.hasAccepted || request.Sinks != nil
	w.ledger.mayStayUnsealed = w.ledger.mayStayUnsealed || strings.Contains(fmt.Sprint(accepted), "stay unsealed")
	return err
}

// dryRun returns what `accept --sink --dry-run` says.
func (w *world) dryRun() string {
	if !w.open() {
		return ""
	}
	waiting, _ := w.service.Accept(w.t.Context(), service.AcceptRequest{Sinks: []string{"vault"}, DryRun: true}) // The real one fails in the same way.
	return fmt.Sprint(waiting)
}

// runWithAnEarlierKey reports whether a run with one of them has released the archive for today's keys.
func (w *world) runWithAnEarlierKey() (released bool) {
	useKeys := func(key, previous int) {
		w.stop()
		w.edit(func(s *settings) { s.key, s.previousKey = key, previous })
	}
	today := w.settings
	for key := w.newestKey; key > 0 && !released; key-- {
		useKeys(key, 0)
		w.run()
		useKeys(today.key, today.previousKey)
		released = !w.listErrors().Has(condition.SinkHeld)
	}
	return released
}

func (w *world) backfill(_ condition.Condition, match []string) error {
	from, fromErr := timespec.ParseMoment(match[2])
	to, toErr := timespec.ParseMoment(match[3])
	require.NoError(w.t, errors.Join(fromErr, toErr))
	if !w.open() {
		return w.startFailure
	}
	selection := service.Selection{Range: poller.Range{From: from.At(time.Now()), To: to.At(time.Now())}, Tenants: match[1:2], RetryFor: retryFor}
	_, err := w.service.Backfill(w.t.Context(), service.BackfillRequest{Selection: selection}, nil)
	return err
}

func (w *world) moveAway() files {
	w.stop()
	moved := w.copyOf(w.archiveDir())
	w.movedAway = append(w.movedAway, moved)
	require.NoError(w.t, os.RemoveAll(w.archiveDir()))
	return moved
}

// moveAwayAndRestore puts the folder back if the restore fails.
func (w *world) moveAwayAndRestore() {
	moved := w.moveAway()
	if !w.restore() {
		w.moveAway()
		w.putInPlace(w.archiveDir(), moved)
	}
}

// restore reports whether it exits with 0, or else says to go on with the folder.
func (w *world) restore() bool {
	source := w.openBucket()
	defer source.Close()
	restored, err := mirror.RestoreAndVerify(w.t.Context(), source, w.archiveDir(), scan.Trust{}, mirror.Options{})
	w.story.tell("restore: OK %t, %d events, faults %v, error %v", restored.OK, restored.Events, restored.Faults, err)
	if err != nil && strings.Contains(err.Error(), "Make room") {
		w.makeRoom()
		return w.restore()
	}
	return restored.OK || strings.Contains(restored.Verdict(), "go on with this folder")
}

func (w *world) openBucket() *bucket.Bucket {
	return buckettest.Open(w.t, w.bucket.URL, w.prefix())
}

// replayCopies replays each archive that was moved away. The operator keeps no other.
func (w *world) replayCopies() {
	dir := w.scratchDir()
	for _, copied := range w.movedAway {
		w.putInPlace(dir, copied)
		if w.open() {
			summary, err := w.service.Replay(w.t.Context(), service.ReplayRequest{Selection: service.Selection{RetryFor: retryFor}, Dir: dir, Sink: "vault", SkipDamaged: true}, nil)
			w.story.tell("replayed %d, error %v", summary.Read, err)
		}
	}
}
