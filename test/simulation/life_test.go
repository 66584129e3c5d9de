//go:build linux

// Package simulation_test lives through months with a careless operator, on a fake clock.
// The service, the archive and the mirror are the real ones, and the disks are small tmpfs.
// docs/internals/reliability.md says what each life asserts.
package simulation_test

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"auditshipper/internal/platform/transport"
	"auditshipper/test/harness"
	"auditshipper/test/mounts"
)

var (
	lives     = flag.Int("lives", harness.Repeats(4, 40), "how many lives to run")
	firstSeed = flag.Uint64("seed", 1, "the seed of the first life")
	showLog   = flag.Bool("log", false, "add the program's log to the story of a life that fails")
)

var inMemory = &network{listeners: map[string]*listener{}}

func TestMain(m *testing.M) {
	mounts.Enter()
	debug.SetGCPercent(1000) // The heap is tiny, and lives are many.
	transport.UseNetwork(inMemory.dial)
	os.Exit(m.Run())
}

const (
	day   = 24 * time.Hour
	steps = 7
)

func TestGreenMeansWhole(t *testing.T) {
	tally := map[string]int{}
	for seed := *firstSeed; seed < *firstSeed+uint64(*lives); seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			// A pooled decoder must not pass from one fake clock to the next, and two collections empty a pool.
			runtime.GC()
			runtime.GC()
			synctest.Test(t, func(t *testing.T) { newWorld(t, seed, tally).live(seed%10 != 0) })
		})
	}
	for _, name := range slices.Sorted(maps.Keys(tally)) {
		t.Logf("%7d  %s", tally[name], name)
	}
}

// live has the program run now and then, as `once` or as the daemon. Unless the life has no mishaps,
// most steps bring one, and the operator lets some errors stand until the next has come on top.
func (w *world) live(hasMishaps bool) {
	for step := range steps {
		w.stop()
		w.pass(time.Duration(w.dice.Int64N(int64(17 * day))))
		if w.oneIn(2) {
			w.backUp()
		}
		w.asDaemon = w.oneIn(3)
		if hasMishaps && step > 0 && !w.oneIn(6) {
			w.haveMishap()
		} else if !hasMishaps && step > 0 && w.oneIn(3) {
			w.handOver()
		}
		w.run()
		failures := w.errors()
		switch {
		case len(failures) == 0:
			w.requireWhole()
		case !hasMishaps:
			w.fail("a life with no mishap has an error: %s", failures[0].Text())
		case !w.oneIn(3):
			w.fixAll()
		}
	}
	w.finish()
	if !hasMishaps {
		w.requireFirstKeyIsEnough()
	}
}

// finish wants all that the API shows, with its seals and their stamps. A late record may take a few sweeps, which count 28 settled days each.
func (w *world) finish() {
	w.vendor.isPunctual = true
	if len(w.listErrors()) > 0 {
		w.fixAll()
	}
	w.asDaemon = false
	for sweeps := 0; ; sweeps++ {
		lacking := cmp.Or(w.lackingOfTheAPI(), w.unsealedInSilence(), w.lackingStamp())
		if lacking == "" {
			return
		}
		if sweeps == 10 {
			w.fail("at the end of the life the archive lacks %s", lacking)
		}
		w.stop()
		w.pass(day)
		w.endOutages()
		w.run()
		w.fixAll()
	}
}
