package e2e_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

var seeds = flag.Uint64("seeds", harness.Repeats[uint64](1, 6), "how many seeds the property test tries")

// longestLife ends a process that is waiting out a lasting fault.
const longestLife = 3 * time.Second

// TestNothingIsLostOrDoubled puts the program through many short lives, while
// records arrive and the API misbehaves. A seed fixes the choices but not the
// timing, so a failure may need a few runs to come back.
func TestNothingIsLostOrDoubled(t *testing.T) {
	t.Parallel()
	const lives = 12
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, seed)

			for range lives {
				before := w.wholeLines()
				w.live()
				require.Equal(t, before, w.wholeLines()[:len(before)], "a line that a reader may have seen was rewritten")
			}

			// A sweep would fix, and so hide, what the polls have lost.
			w.chaos.Behave(simulator.DefaultPageSize)
			w.chaos.PollWithoutSweep()
			w.chaos.RequirePolled(t, w.rig.Events())

			w.chaos.Sweep()
			w.chaos.RequireComplete(t, w.rig.Events())

			w.rig.Once()

			// Only a backfill ships the new forms of days that had settled.
			if w.rig.API.Behaviour().Rewrite != nil {
				w.rig.Backfill(w.rig.Ago(harness.History), w.rig.Now)
				w.chaos.RequireComplete(t, w.rig.Events())
			}
			requireSteady(t, w.rig)
		})
	}
}

type world struct {
	rig      *harness.Rig
	dice     *rand.Rand
	chaos    *harness.Chaos
	commands [][]string
}

func newWorld(t *testing.T, seed uint64) *world {
	t.Helper()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@every 1s"
	w := &world{
		rig:      rig,
		dice:     rand.New(rand.NewPCG(seed, 1)), // Repeatable on purpose.
		chaos:    harness.NewChaos(rig, seed, 600, 40),
		commands: [][]string{{"run"}, {"once"}, {"once"}},
	}
	// Where nothing but polls runs, nothing covers up for them.
	rig.Tenant().Sweep.Schedule = harness.NeverSweep
	if seed%4 != 1 {
		rig.Tenant().Sweep.Schedule = "@every 1s"
		w.commands = append(w.commands[:2], []string{"once", "--sweep"}, []string{"backfill", "--from", "10d"})
	}
	return w
}

// live runs one command until it ends or is stopped.
func (w *world) live() {
	for range 5 {
		w.chaos.Arrive()
	}
	w.rig.API.SetBehaviour(w.chaos.Behaviour(w.dice))
	w.rig.Tenant().Concurrency = 1 + w.dice.IntN(6)
	command := w.commands[w.dice.IntN(len(w.commands))]
	lastRequest := w.rig.API.RequestCount(simulator.AuditAPI) + 1 + w.dice.IntN(25)
	if command[0] != "run" && w.dice.IntN(2) == 0 {
		// A long life with a small retry budget gets to narrow a gap, or to settle a day.
		command, lastRequest = slices.Concat(command, []string{"--retry-for", "300ms"}), lastRequest+150
	}

	process, began := w.rig.Start(command...), time.Now()
	process.Await("its time is up", func() bool {
		return process.Exited() || w.rig.API.RequestCount(simulator.AuditAPI) >= lastRequest || time.Since(began) > longestLife
	})

	if command[0] == "run" && w.dice.IntN(2) == 0 {
		process.AwaitLog(`"started"`) // The requests may have been a killed process's last.
		process.Stop(syscall.SIGTERM).RequireExit(0)
	} else {
		process.Kill()
	}
}

func (w *world) wholeLines() string { return string(w.rig.WholeLines(harness.OutputFile)) }
