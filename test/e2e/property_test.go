package e2e_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

var seeds = flag.Uint64("seeds", 6, "how many seeds the property test tries")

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

			// A sweep does not reach the older history, so it cannot hide a mark that ran ahead.
			w.rig.API.SetBehaviour(simulator.Behaviour{})
			w.rig.Once("--sweep")
			w.rig.RequireAllShipped()
			requireSteady(t, w.rig)
		})
	}
}

type world struct {
	rig      *harness.Rig
	dice     *rand.Rand
	mischief *harness.Mischief
}

func newWorld(t *testing.T, seed uint64) *world {
	t.Helper()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@every 1s"
	rig.Tenant().Start = harness.Timestamp(rig.Ago(60 * day))
	rig.Tenant().Sweep.Schedule = "@every 1s"
	rig.API.Add(simulator.Generate(seed, 1000, rig.Ago(60*day), rig.Now)...)
	return &world{rig: rig, dice: rand.New(rand.NewPCG(seed, 1)), mischief: harness.NewMischief(rig, seed)} // Repeatable on purpose.
}

// live runs one command until it ends or is stopped.
func (w *world) live() {
	for range 5 {
		w.mischief.Arrive()
	}
	w.rig.API.SetBehaviour(w.mischief.Behaviour(w.dice))
	w.rig.Tenant().Concurrency = 1 + w.dice.IntN(6)
	commands := [][]string{{"run"}, {"once"}, {"once", "--sweep"}, {"backfill", "--from", "10d"}}
	command := commands[w.dice.IntN(len(commands))]
	lastRequest := w.rig.API.RequestCount(simulator.AuditAPI) + 1 + w.dice.IntN(25)

	process := w.rig.Start(command...)
	process.Await("its time is up", func() bool {
		return process.Exited() || w.rig.API.RequestCount(simulator.AuditAPI) >= lastRequest
	})

	if command[0] == "run" && w.dice.IntN(2) == 0 {
		process.AwaitLog(`"started"`) // The requests may have been a killed process's last.
		process.Stop(syscall.SIGTERM).RequireExit(0)
	} else {
		process.Kill()
	}
}

func (w *world) wholeLines() string { return string(w.rig.WholeLines(harness.OutputFile)) }
