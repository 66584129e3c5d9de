package harness

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/aos/simulator"
)

// RecordAt makes a small record. Two with the same name and second are identical.
func RecordAt(at time.Time, name string) simulator.Record {
	return simulator.Record{
		At:      at,
		Product: "Portal",
		JSON:    fmt.Appendf(nil, `{"actionTime":%q,"actionName":%q,"comment":null}`, Timestamp(at), name),
	}
}

// Crowd makes different records of one second.
func Crowd(at time.Time, count int) []simulator.Record {
	records := make([]simulator.Record, count)
	for i := range records {
		records[i] = RecordAt(at, fmt.Sprint("one of many ", i))
	}
	return records
}

const (
	chaosHistory = 60 * Day
	chaosReach   = 45 * Day
	// busyHour has more records than any cap, and each cap is more than a crowd and its neighbours.
	busyHour, smallestCap = 600, 200
)

// Chaos makes a rig's API misbehave and its records arrive, by seeded choices,
// and knows what the sinks must hold for all that.
//
// Some things excuse a poll, or cannot be undone, so only even seeds have them:
// answers that lack records, a limited reach, and a change to all records.
type Chaos struct {
	rig *Rig
	// losesRecords is set for even seeds.
	losesRecords bool
	// change comes in the life changeIn, and stays.
	change          change
	changeIn, lives int
	// cap and productCap last, if they are set.
	cap, productCap int

	mu   sync.Mutex // The server's goroutines roll the dice too.
	dice *rand.Rand
	expectations
}

// NewChaos gives the rig a history: so many scattered records, a busy hour,
// and two seconds with a crowd each. For one seed in three, the API's clock and
// Rig.Now begin far behind this machine's.
func NewChaos(rig *Rig, seed uint64, scattered, crowd int) *Chaos {
	m := &Chaos{rig: rig, losesRecords: seed%2 == 0, change: changes[seed/2%2], dice: rand.New(rand.NewPCG(seed, 2))}
	m.changeIn = 3 + m.roll(8)
	switch m.roll(4) {
	case 0:
		m.cap = smallestCap + m.roll(300)
	case 1:
		m.productCap = smallestCap + m.roll(20)
	}
	if seed%3 == 2 {
		rig.Now = rig.Ago(30 * time.Hour)
		rig.API.MoveClock(-30 * time.Hour)
	}
	rig.Tenant().Start = Timestamp(rig.Ago(chaosHistory))
	busy := rig.Ago(time.Duration(10+m.roll(30)) * Day)
	m.prompt = slices.Concat(
		simulator.Generate(seed, scattered, rig.Ago(chaosHistory), rig.Now),
		simulator.Generate(^seed, busyHour, busy, busy.Add(time.Hour)),
		simulator.Published(rig.Ago(20*Day)),
		Crowd(rig.Ago(time.Duration(10+m.roll(30))*Day+time.Hour), crowd),
		Crowd(rig.Ago(2*Day), crowd))
	rig.API.Add(m.prompt...)
	return m
}

// Behaviour begins a life, while no process runs. Time may pass and a record
// vanish. It picks one of the ways in which the API may work, and adds faults
// that pass, one that may last, and records that arrive between pages.
func (m *Chaos) Behaviour(dice *rand.Rand) simulator.Behaviour {
	m.lives++
	oneIn := func(n int) bool { return dice.IntN(n) == 0 }
	if oneIn(4) {
		m.rig.API.MoveClock(time.Duration(dice.IntN(48*60)) * time.Minute)
	}
	if oneIn(4) {
		m.remove(m.anyRecord(dice))
	}
	b := m.lasting()
	b.Seed = dice.Uint64()
	b.PageSize = 2 + dice.IntN(30)
	b.Order = simulator.Order(dice.IntN(3))
	b.Ties = simulator.Ties(dice.IntN(3))
	b.Bounds = simulator.Bounds(dice.IntN(4))
	b.Link = simulator.LinkForm(dice.IntN(int(simulator.UnknownLink) + 1))
	b.Errors = simulator.ErrorForm(dice.IntN(3))
	b.EmptyPageEvery = dice.IntN(6)
	b.OffsetPaging = !oneIn(4)
	b.ShuffleMembers, b.EscapeNonASCII, b.TokenBOM, b.TokenAsText = oneIn(2), oneIn(2), oneIn(2), oneIn(2)
	b.ClockSkew, b.NoDate = time.Duration(dice.IntN(21)-10)*time.Minute, oneIn(8)
	b.Latency, b.FaultRate = 2*time.Millisecond, 0.08
	b.TokenFaults = simulator.PassingFaults()
	b.Faults = slices.Concat(simulator.PassingFaults(), pageFaults,
		[]simulator.Fault{simulator.Status(http.StatusUnauthorized), simulator.RepeatedLink(), simulator.EmptyRecords(aos.MaxPageRecords + 1)})
	if oneIn(2) {
		b.PageMembers = simulator.HarmlessMembers
	}
	if b.Cap+b.ProductCap > 0 && oneIn(2) {
		b.PageSize += 50 // So that a short life reaches the cap.
	}
	blind := false
	switch dice.IntN(6) {
	case 0:
		b.Quota = simulator.Quota{Requests: 3 + dice.IntN(40), Pause: 200 * time.Millisecond, RetryAfter: simulator.RetryAfterForm(dice.IntN(3))}
		if oneIn(2) {
			b.Quota.Status = http.StatusServiceUnavailable
		}
	case 1, 2:
		b.Poison, b.PoisonFault = simulator.Is(m.anyRecord(dice)), pageFaults[dice.IntN(len(pageFaults))]
	case 3:
		blind = m.losesRecords
		if blind {
			m.hideRecords(&b, dice)
		}
	}
	// With no Date, a poll cannot know that it asks for the API's future.
	blind = blind || b.NoDate && time.Since(m.rig.API.Now()) > 10*time.Minute
	b.Intercept = func(r simulator.Request) simulator.Fault {
		m.disturb(r, blind)
		return nil
	}
	return b
}

// hideRecords picks a way to answer 200 and lack records.
func (m *Chaos) hideRecords(b *simulator.Behaviour, dice *rand.Rand) {
	some := m.anyRecord(dice)
	switch dice.IntN(4) {
	case 0:
		b.EmptySpell = true
	case 1:
		b.Faults = append(b.Faults, slices.Repeat([]simulator.Fault{simulator.NoRecords()}, len(b.Faults))...)
	case 2:
		b.Hide = func(r simulator.Record, _ time.Time) bool { return r.At.Sub(some.At).Abs() < 4*Day }
	case 3:
		b.Hide = func(r simulator.Record, _ time.Time) bool { return r.Product == some.Product }
	}
}

var pageFaults = []simulator.Fault{
	simulator.Status(http.StatusInternalServerError), simulator.Truncated(), simulator.BadEscape(),
	simulator.ErrorUnder200(simulator.AsEmpty), simulator.ErrorUnder200(simulator.AsNull),
}

// Behave ends the chaos, but for what cannot be undone.
func (m *Chaos) Behave(pageSize int) {
	b := m.lasting()
	b.PageSize = pageSize
	m.rig.API.SetBehaviour(b)
	m.rig.API.MoveClock(time.Hour) // Past all that arrived while the clock was ahead.
}

func (m *Chaos) lasting() (b simulator.Behaviour) {
	b.Cap, b.ProductCap = m.cap, m.productCap
	if m.losesRecords {
		b.Reach = chaosReach
	}
	if m.losesRecords && m.lives >= m.changeIn {
		b.Rewrite = m.change.apply
	}
	return b
}

func (m *Chaos) anyRecord(dice *rand.Rand) simulator.Record {
	records := m.rig.API.Records()
	return records[dice.IntN(len(records))]
}

func (m *Chaos) disturb(r simulator.Request, blind bool) {
	if blind {
		m.mu.Lock()
		m.blind = append(m.blind, r)
		m.mu.Unlock()
	}
	roll := m.roll(100)
	switch {
	case roll < 25:
		m.Arrive()
	case roll < 27:
		m.rig.API.ExpireSkipTokens()
	case roll < 29:
		m.rig.API.RevokeTokens()
	}
}

// Arrive adds a fresh record, a late one or an identical copy, all within a sweep's reach.
func (m *Chaos) Arrive() {
	at := m.rig.API.Now()
	switch m.roll(4) {
	case 0:
		at = at.Add(-time.Duration(m.roll(3000)) * time.Second)
	case 1:
		at = at.Add(-time.Duration(m.roll(6*24*60)) * time.Minute)
	case 2:
		if recent := slices.DeleteFunc(m.rig.API.Records(), func(r simulator.Record) bool { return at.Sub(r.At) > 6*Day }); len(recent) > 0 {
			m.Add(recent[m.roll(len(recent))])
			return
		}
	}
	m.Add(RecordAt(at, fmt.Sprint("arrival ", m.roll(3))))
}

func (m *Chaos) roll(sides int) int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.dice.IntN(sides)
}
