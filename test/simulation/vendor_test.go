//go:build linux

package simulation_test

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// vendor is the API, with the users who make its records.
type vendor struct {
	*simulator.Server
	world *world
	// usual is how it behaves for the whole life, but for outages.
	usual simulator.Behaviour
	// filledTo is how far records have been made, and serial how many.
	filledTo time.Time
	serial   int
	// hasUndated is whether some of its records have no time.
	hasUndated bool
	// isPunctual ends the late records.
	isPunctual bool
}

var products = []string{"Portal", "Office365Backup"}

func startVendor(w *world) *vendor {
	v := &vendor{world: w, filledTo: w.settings.start.Add(-2 * day), hasUndated: w.oneIn(8)}
	v.usual = simulator.Behaviour{
		Seed: w.dice.Uint64(), PageSize: pick(w, 20, 100), Order: simulator.Order(w.dice.IntN(3)), Bounds: simulator.Bounds(w.dice.IntN(4)),
		Link: simulator.LinkForm(w.dice.IntN(int(simulator.UnknownLink))), Reach: pick(w, 0, 0, 30*day, 45*day),
	}
	var err error
	v.Server, err = simulator.Start(simulator.Options{Listener: inMemory.listen(8000), Behaviour: v.usual})
	require.NoError(w.t, err)
	w.t.Cleanup(v.Close)
	return v
}

// catchUp adds the records up to now. There are about two a day, so some days have none, and a few come late.
func (v *vendor) catchUp() {
	dice, now := v.world.dice, time.Now()
	var records []simulator.Record
	for {
		v.filledTo = v.filledTo.Add(time.Duration(dice.ExpFloat64() * float64(12*time.Hour)))
		if v.filledTo.After(now) {
			break
		}
		records = append(records, v.recordAt(v.filledTo))
	}
	v.filledTo = now
	if v.world.oneIn(4) && !v.isPunctual {
		records = append(records, v.recordAt(now.Add(-time.Duration(dice.Int64N(int64(20*day))))))
	}
	v.Add(records...)
}

// recordAt gives each record a name of its own.
func (v *vendor) recordAt(at time.Time) simulator.Record {
	v.serial++
	record := harness.RecordAt(at.Truncate(time.Second), fmt.Sprint("record ", v.serial))
	record.Product = pick(v.world, products...)
	if v.hasUndated && v.world.oneIn(15) {
		return record.WithTime(simulator.MissingTime)
	}
	return record
}

// shown returns, by name, the records that the API shows under the config's filters when it has no outage.
func (v *vendor) shown() map[string]simulator.Record {
	shown, filter := map[string]simulator.Record{}, v.world.settings.products
	for _, record := range v.Records() {
		if (v.usual.Reach == 0 || time.Since(record.At) < v.usual.Reach) && (filter == nil || slices.Contains(filter, record.Product)) {
			shown[nameOf(record.JSON)] = record
		}
	}
	return shown
}

var recordName = regexp.MustCompile(`record \d+`)

func nameOf(record []byte) string { return string(recordName.Find(record)) }

func (v *vendor) misbehave(what string, change func(*simulator.Behaviour)) {
	v.world.story.tell("the API %s", what)
	v.Switch(change)
}

// startOutage picks one that lasts until the operator's next fixes.
func (v *vendor) startOutage() {
	switch w := v.world; w.dice.IntN(7) {
	case 0:
		v.misbehave("goes blank", func(b *simulator.Behaviour) { b.EmptySpell = true })
	case 1:
		product := pick(w, products...)
		v.misbehave("hides "+product, func(b *simulator.Behaviour) {
			b.Hide = func(r simulator.Record, _ time.Time) bool { return r.Product == product }
		})
	case 2:
		v.misbehave("refuses the secret", func(b *simulator.Behaviour) {
			b.FaultRate, b.Faults, b.TokenFaults = 1, []simulator.Fault{simulator.Status(http.StatusUnauthorized)}, []simulator.Fault{simulator.Status(http.StatusUnauthorized)}
		})
	case 3:
		v.misbehave("fails now and then", func(b *simulator.Behaviour) { b.FaultRate, b.Faults = 0.2, simulator.PassingFaults() })
	case 4:
		v.misbehave("is days late", func(b *simulator.Behaviour) { b.AppearAfter = 3 * day })
	case 5:
		v.misbehave("has a quota", func(b *simulator.Behaviour) { b.Quota = simulator.Quota{Requests: 6, Pause: 2 * time.Minute} })
	case 6:
		if records := v.Records(); len(records) > 0 {
			poison := simulator.Is(records[max(len(records)-1-w.dice.IntN(10), 0)])
			v.misbehave("fails for one record", func(b *simulator.Behaviour) { b.Poison = poison })
		}
	}
}

// withdraw drops the records of some hours or days for good.
func (v *vendor) withdraw() {
	from := time.Now().Add(-time.Duration(v.world.dice.Int64N(int64(20 * day))))
	to := from.Add(time.Duration(v.world.dice.Int64N(int64(4 * day))))
	gone := v.Remove(func(r simulator.Record) bool { return r.At.After(from) && r.At.Before(to) })
	v.world.story.tell("the API drops %d records from %s on", len(gone), from.Format(time.DateTime))
}
