//go:build linux

package crash_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/test/harness"
)

// crashSeries is a series of short runs of one installation, each ended by a kill.
type crashSeries struct {
	*site
	dice     *rand.Rand
	chaos    *harness.Chaos
	commands [][]string
	total    *tally
	// stamped is the flags that demand time stamps, if the site has those.
	stamped []string
	// left is what the last life left.
	left remains
}

func newCrashSeries(t *testing.T, seed uint64, total *tally) *crashSeries {
	var bucket *buckettest.S3
	if seed%5 == 1 {
		bucket = buckettest.StartS3(t, 30)
	}
	s := newSiteWith(t, bucket)
	o := &crashSeries{site: s, dice: rand.New(rand.NewPCG(seed, 1)), chaos: harness.NewChaos(s.Rig, seed, 1000, 150), total: total}
	o.commands = [][]string{{"run"}, {"once"}, {"once"}}
	// With polls alone, no sweep can hide what they miss.
	if seed%4 == 1 {
		s.Tenant().Sweep.Schedule = harness.NeverSweep
	} else {
		o.commands = append(o.commands, []string{"once", "--sweep"}, []string{"backfill", "--from", "2d"})
	}
	if seed%5 == 2 {
		s.AddTenant("fabrikam")
		s.AddTenant("northwind")
	}
	s.isOnHold = seed%2 == 0
	s.configureArchive()
	if seed%3 != 0 {
		o.stamped = s.turnOnStamps()
	}
	return o
}

func (o *crashSeries) run(kills int) {
	for lives, done := 0, 0; done < kills; lives++ {
		require.Less(o.t, lives, 20*kills, "the program keeps ending before it is killed")
		if o.live() {
			done++
		}
	}
	// A sweep would repair, and so hide, what the polls have lost.
	o.chaos.Behave(1000)
	o.chaos.PollWithoutSweep()
	o.inspect()
	o.requireInSinks("before the sweep", func(t *testing.T, events []harness.Event) { o.chaos.RequirePolled(t, events) })

	o.chaos.Sweep()
	o.inspect()
	var records int
	o.requireInSinks("at the end", func(t *testing.T, events []harness.Event) { records = o.chaos.RequireComplete(t, events) })
	o.requireReconciled()
	o.total.add(compared, records*len(o.Config.Tenants))

	// A day that has only just been accepted is yet to settle, which it does by the earlier clock.
	o.Once("--sweep")
	now := o.API.Now()
	earlier := slices.MinFunc([]time.Time{now, time.Now()}, time.Time.Compare)
	report := o.verify(append(o.stamped, "--strict", "--from", harness.Timestamp(now.Add(-40*harness.Day)), "--to", harness.Timestamp(earlier.Add(-10*harness.Day)))...)
	require.Len(o.t, report.Keys, 1+o.handovers)
	o.requireMirrored()
}

// live runs one command, and reports whether it lasted until its kill.
func (o *crashSeries) live() bool {
	behaviour := o.chaos.Behaviour(o.dice)
	behaviour.PageSize, behaviour.FaultRate = 10*behaviour.PageSize, 0.03
	o.API.SetBehaviour(behaviour)
	o.arrive()
	o.Tenant().Concurrency = 1 + o.dice.IntN(6)
	args := o.commands[o.dice.IntN(len(o.commands))]
	if behaviour.Poison != nil && args[0] != "run" {
		// Only a process that has used up its retry budget on a page narrows it to a gap.
		args = slices.Concat(args, []string{"--retry-for", "50ms"})
	}
	// Only the key that signs the archive can endorse another, so each handover waits for the last.
	if o.stamped != nil && o.dice.IntN(6) == 0 && len(o.left.archive.Keys) > o.handovers {
		o.changeKey()
	}
	command := o.Command(args...)

	l := &life{crashSeries: o, firstRequest: o.API.RequestCount(simulator.AuditAPI)}
	due, restore, limit := l.someMoment(), func() {}, int64(0)
	switch o.dice.IntN(12) {
	case 0:
		restore = o.block(fileFolder)
	case 1:
		restore = o.block(archiveFolder)
	case 2, 3:
		limit = int64(len(o.left.output) + 1 + o.dice.IntN(20_000))
		due = l.logged("file too large")
	}
	l.process = o.Launch(command)
	if limit > 0 {
		// Any file fails at this size, so the state may be hit too.
		_ = unix.Prlimit(command.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: uint64(limit), Max: uint64(limit)}, nil) // It may have ended.
	}
	result := l.killWhen(due)
	restore()

	before := o.left
	o.inspect()
	if result.Code != -1 {
		require.Contains(o.t, []int{0, 1}, result.Code, "%s", l.process)
		o.total.add(finished, 1)
		return false
	}
	o.total.add(killed, 1)
	o.total.note(severalTenants, len(o.Config.Tenants) > 1)
	o.total.note(mirrored, o.bucket != nil)
	seals, _ := filepath.Glob(o.Path(archiveDir + "/*/*/*/*.seal.jsonl")) // The pattern is sound.
	o.total.note(sealed, len(seals) > 0)
	o.total.note(handedOver, len(o.left.archive.Keys) > 1)
	o.total.note(midFetch, l.fetching)
	o.total.note(midCommit, l.committing())
	o.total.note(sinkFailing, strings.Contains(result.Stderr, "delivery fails"))
	o.count(before, o.left, limit)
	return true
}

// arrive adds fresh, late, identical and odd records.
func (o *crashSeries) arrive() {
	now := o.API.Now()
	records := simulator.Generate(o.dice.Uint64(), 10+o.dice.IntN(60), now.Add(-30*time.Minute), now)
	records = append(records, simulator.Generate(o.dice.Uint64(), 10, now.Add(-6*harness.Day), now)...)
	// Records with no time are told apart only by their text.
	name := fmt.Sprint("odd ", o.dice.Uint64())
	odd := harness.RecordAt(now.Add(-time.Minute), name)
	records = append(records,
		odd.WithTime(simulator.TimeSpelling(o.dice.IntN(int(simulator.MissingTime)+1))),
		odd.With("comment", `"line\nend \u0000 \u2028 \"審計\" 🙂"`).With("status", `{"n":[1e400,-0.0]}`))
	if o.dice.IntN(8) == 0 {
		// A long write is one that a kill can tear.
		records = append(records, harness.RecordAt(now.Add(-5*harness.Day), name).With("comment", strconv.Quote(strings.Repeat(name, 8_000))))
	}
	o.chaos.Add(records...)
	for range 5 {
		o.chaos.Arrive()
	}
}

// block puts a file in a folder's place. No process runs meanwhile, and the
// folder comes back as it was, so this itself loses nothing.
func (o *crashSeries) block(folder string) (restore func()) {
	path := o.Path(folder)
	require.NoError(o.t, os.Rename(path, path+".aside"))
	o.WriteFile(folder, nil)
	return func() {
		require.NoError(o.t, os.Remove(path))
		require.NoError(o.t, os.Rename(path+".aside", path))
	}
}

// remains is what is on disk between two lives.
type remains struct {
	output               []byte
	outputLook, manifest appearance
	archive              verification
	// unacknowledged is the id at the file sink's cursor, if the file has it already.
	unacknowledged string
}

func (r remains) torn() bool       { return len(r.output) > 0 && r.output[len(r.output)-1] != '\n' }
func (r remains) unfinished() bool { return len(r.archive.Unfinished) > 0 }

// inspect checks what must hold after every life, and repairs nothing.
func (o *crashSeries) inspect() {
	now := remains{outputLook: look(o.Path(outputFile)), manifest: look(o.Path(manifestFile))}
	if now.outputLook.size > 0 {
		now.output = o.ReadFile(outputFile)
	}
	require.True(o.t, bytes.HasPrefix(now.output, o.left.output), "bytes that a reader may have seen were changed")
	if head := o.left.archive.Head; head != "" {
		now.archive = o.verify("--head", head)
	} else {
		now.archive = o.verify()
	}
	if id := o.idAtCursor(); id != "" && bytes.Contains(now.output, []byte(id)) {
		now.unacknowledged = id
	}
	o.left = now
}

// idAtCursor reads a copy of the state, so that the next life finds it as the kill left it.
func (o *crashSeries) idAtCursor() string {
	if look(o.Path(harness.StateFile)) == (appearance{}) {
		return ""
	}
	dir := o.Path("copy")
	require.NoError(o.t, os.MkdirAll(dir, 0o700))
	defer os.RemoveAll(dir)
	require.NoError(o.t, os.WriteFile(filepath.Join(dir, checkpoint.FileName), o.ReadFile(harness.StateFile), 0o600))
	store, err := checkpoint.Open(dir, zap.NewNop())
	require.NoError(o.t, err)
	defer store.Close()
	var batch checkpoint.Batch
	require.NoError(o.t, store.Read(o.Config.Sinks[0].Name, 1, 1, &batch))
	if len(batch.Events) == 0 {
		return ""
	}
	return hex.EncodeToString(batch.Events[0].ID[:])
}

// count credits a kill only with what its own life wrote.
func (o *crashSeries) count(before, after remains, limit int64) {
	appended, announced := after.outputLook.size > before.outputLook.size, after.manifest.size > before.manifest.size
	o.total.note(tornByKill, appended && after.torn() && after.outputLook.size != limit)
	o.total.note(tornByLimit, appended && after.torn() && after.outputLook.size == limit)
	o.total.note(unacknowledged, appended && after.unacknowledged != "")
	o.total.note(unfinishedArchive, announced && after.unfinished())

	// Recovery begins by writing over what it finds, and ends with a cursor's move or a commit.
	inFile := before.unacknowledged != "" && after.unacknowledged == before.unacknowledged && after.outputLook != before.outputLook
	inArchive := before.unfinished() && after.archive.Head == before.archive.Head && after.manifest != before.manifest
	o.total.note(midRecovery, inFile || inArchive)
}
