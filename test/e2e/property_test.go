package e2e_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"syscall"
	"testing"
	"time"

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
	rig  *harness.Rig
	dice *rand.Rand

	mu       sync.Mutex // guards arrivals, which the server's goroutines use too
	arrivals *rand.Rand
}

func newWorld(t *testing.T, seed uint64) *world {
	t.Helper()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@every 1s"
	rig.Tenant().Start = harness.Timestamp(rig.Ago(60 * day))
	rig.Tenant().Sweep.Schedule = "@every 1s"
	rig.API.Add(simulator.Generate(seed, 1000, rig.Ago(60*day), rig.Now)...)
	return &world{rig: rig, dice: rand.New(rand.NewPCG(seed, 1)), arrivals: rand.New(rand.NewPCG(seed, 2))} // Repeatable on purpose.
}

// live runs one command until it ends or is stopped.
func (w *world) live() {
	for range 5 {
		w.arrive()
	}
	w.rig.API.SetBehaviour(w.someBehaviour())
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

func (w *world) someBehaviour() simulator.Behaviour {
	return simulator.Behaviour{
		Seed:           w.dice.Uint64(),
		PageSize:       2 + w.dice.IntN(30),
		Order:          simulator.Order(w.dice.IntN(3)),
		Bounds:         simulator.Bounds(w.dice.IntN(4)),
		Link:           simulator.LinkForm(w.dice.IntN(5)),
		EmptyPageEvery: w.dice.IntN(6),
		OffsetPaging:   w.dice.IntN(4) > 0,
		ShuffleMembers: w.dice.IntN(2) == 0,
		EscapeNonASCII: w.dice.IntN(2) == 0,
		Latency:        2 * time.Millisecond,
		FaultRate:      0.08,
		Faults:         append(simulator.PassingFaults(), simulator.Status(http.StatusUnauthorized), simulator.RepeatedLink()),
		TokenFaults:    simulator.PassingFaults(),
		Intercept:      w.meddle,
	}
}

// meddle makes things happen between two pages.
func (w *world) meddle(simulator.Request) simulator.Fault {
	switch roll := w.roll(100); {
	case roll < 25:
		w.arrive()
	case roll < 27:
		w.rig.API.ExpireSkipTokens()
	case roll < 29:
		w.rig.API.RevokeTokens()
	}
	return nil
}

// arrive adds a fresh record, a late one or a twin, all within a sweep's reach.
func (w *world) arrive() {
	at := time.Now()
	switch w.roll(4) {
	case 0:
		at = at.Add(-time.Duration(w.roll(3000)) * time.Second)
	case 1:
		at = at.Add(-time.Duration(w.roll(6*24*60)) * time.Minute)
	case 2:
		recent := where(w.rig.API.Records(), func(r simulator.Record) bool { return r.At.After(w.rig.Ago(6 * day)) })
		w.rig.API.Add(recent[w.roll(len(recent))])
		return
	}
	w.rig.API.Add(recordAt(at, fmt.Sprint("arrival ", w.roll(3))))
}

func (w *world) roll(sides int) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.arrivals.IntN(sides)
}

func (w *world) wholeLines() string { return string(w.rig.WholeLines(harness.OutputFile)) }
