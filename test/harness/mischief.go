package harness

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	"auditshipper/internal/aos/simulator"
)

// RecordAt makes a small record. Two with the same name and second are twins.
func RecordAt(at time.Time, name string) simulator.Record {
	return simulator.Record{
		At:      at,
		Product: "Portal",
		JSON:    fmt.Appendf(nil, `{"actionTime":%q,"actionName":%q,"comment":null}`, Timestamp(at), name),
	}
}

// Mischief makes a rig's API misbehave and its records arrive, by seeded choices.
type Mischief struct {
	rig *Rig

	mu   sync.Mutex // The server's goroutines roll the dice too.
	dice *rand.Rand
}

// NewMischief changes nothing yet. The rig must hold records of the last days.
func NewMischief(rig *Rig, seed uint64) *Mischief {
	return &Mischief{rig: rig, dice: rand.New(rand.NewPCG(seed, 2))}
}

// Behaviour picks one of the ways in which the API may work, and adds faults
// that pass and records that arrive between pages.
func (m *Mischief) Behaviour(dice *rand.Rand) simulator.Behaviour {
	return simulator.Behaviour{
		Seed:           dice.Uint64(),
		PageSize:       2 + dice.IntN(30),
		Order:          simulator.Order(dice.IntN(3)),
		Bounds:         simulator.Bounds(dice.IntN(4)),
		Link:           simulator.LinkForm(dice.IntN(5)),
		EmptyPageEvery: dice.IntN(6),
		OffsetPaging:   dice.IntN(4) > 0,
		ShuffleMembers: dice.IntN(2) == 0,
		EscapeNonASCII: dice.IntN(2) == 0,
		Latency:        2 * time.Millisecond,
		FaultRate:      0.08,
		Faults:         append(simulator.PassingFaults(), simulator.Status(http.StatusUnauthorized), simulator.RepeatedLink()),
		TokenFaults:    simulator.PassingFaults(),
		Intercept:      m.meddle,
	}
}

func (m *Mischief) meddle(simulator.Request) simulator.Fault {
	switch roll := m.roll(100); {
	case roll < 25:
		m.Arrive()
	case roll < 27:
		m.rig.API.ExpireSkipTokens()
	case roll < 29:
		m.rig.API.RevokeTokens()
	}
	return nil
}

// Arrive adds a fresh record, a late one or a twin, all within a sweep's reach.
func (m *Mischief) Arrive() {
	at := time.Now()
	switch m.roll(4) {
	case 0:
		at = at.Add(-time.Duration(m.roll(3000)) * time.Second)
	case 1:
		at = at.Add(-time.Duration(m.roll(6*24*60)) * time.Minute)
	case 2:
		recent := slices.DeleteFunc(m.rig.API.Records(), func(r simulator.Record) bool { return !r.At.After(m.rig.Ago(6 * Day)) })
		m.rig.API.Add(recent[m.roll(len(recent))])
		return
	}
	m.rig.API.Add(RecordAt(at, fmt.Sprint("arrival ", m.roll(3))))
}

func (m *Mischief) roll(sides int) int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.dice.IntN(sides)
}
