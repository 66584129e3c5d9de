package harness

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
)

// expectations is what a Chaos remembers, beyond what the API holds now.
type expectations struct {
	// prompt records were there from the start, or appeared well within the lookback.
	prompt  []simulator.Record
	removed []simulator.Record
	// blind requests got answers that only a sweep can put right.
	blind []simulator.Request
}

// change is one that the vendor makes to all records, and the way back.
type change struct {
	apply, undo func(simulator.Record) simulator.Record
	mark        string
}

var changes = [2]change{
	{simulator.AddMember("addedLater", "true"), func(r simulator.Record) simulator.Record { return r.Without("addedLater") }, `"addedLater"`},
	{simulator.RespellValue("status", "Successful", "Succeeded"), simulator.RespellValue("status", "Succeeded", "Successful"), `"Succeeded"`},
}

// Add makes records appear.
func (m *Chaos) Add(records ...simulator.Record) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.rig.API.Add(records...)
	now := m.rig.API.Now()
	for _, record := range records {
		// The rest of the lookback's hour is for the skew between two lives.
		if now.Sub(record.At) < 30*time.Minute {
			m.prompt = append(m.prompt, record)
		}
	}
}

func (m *Chaos) remove(record simulator.Record) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.removed = append(m.removed, m.rig.API.Remove(simulator.Is(record))...)
	m.prompt = slices.DeleteFunc(m.prompt, simulator.Is(record))
}

// PollWithoutSweep runs a poll that must succeed.
func (m *Chaos) PollWithoutSweep() {
	m.rig.t.Helper()
	schedule := m.rig.Tenant().Sweep.Schedule
	m.rig.Tenant().Sweep.Schedule = NeverSweep
	m.onceWhileShrunk()
	m.rig.Tenant().Sweep.Schedule = schedule
}

// NeverSweep is a schedule that no test lives to see.
const NeverSweep = "@every 8760h"

// RequirePolled is RequireComplete for what polls must find with no sweep's help.
func (m *Chaos) RequirePolled(t testing.TB, events []Event) {
	t.Helper()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.require(t, events, slices.DeleteFunc(slices.Clone(m.prompt), func(record simulator.Record) bool {
		return slices.ContainsFunc(m.blind, func(r simulator.Request) bool { return r.Covers(record.At) })
	}))
}

// RequireComplete stops the test unless the events hold each record that the
// API shows, and none more often than it ever had. One that the vendor has
// changed may be there in either form, or in both. It returns how many it wanted.
func (m *Chaos) RequireComplete(t testing.TB, events []Event) int {
	t.Helper()
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.require(t, events, m.rig.API.Records())
}

func (m *Chaos) require(t testing.TB, events []Event, wanted []simulator.Record) int {
	t.Helper()
	if reach := m.lasting().Reach; reach > 0 {
		oldest := m.rig.API.Now().Add(-reach)
		wanted = slices.DeleteFunc(wanted, func(r simulator.Record) bool { return r.At.Before(oldest) })
	}
	var original, changed [][]byte
	ids := map[string]bool{}
	for _, event := range events {
		ids[event.ID] = true
		if bytes.Contains(event.Record, []byte(m.change.mark)) {
			changed = append(changed, m.change.undo(simulator.Record{JSON: event.Record}).JSON)
		} else {
			original = append(original, event.Record)
		}
	}
	d := simulator.Difference{Lost: simulator.Compare(simulator.Texts(wanted), slices.Concat(original, changed)).Lost}
	ever := simulator.Texts(slices.Concat(m.rig.API.Records(), m.removed))
	for _, form := range [][][]byte{original, changed} {
		excess := simulator.Compare(ever, form)
		d.Doubled, d.Foreign = append(d.Doubled, excess.Doubled...), append(d.Foreign, excess.Foreign...)
	}
	require.True(t, d.None(), "of %d records: %s", len(wanted), d)
	require.Len(t, ids, len(events), "events share an id")
	return len(wanted)
}

// Sweep sweeps until each settled day has been counted again. The API must
// behave by now, so only a record that the vendor has removed may need confirmation.
func (m *Chaos) Sweep() {
	m.rig.t.Helper()
	const daysPerRecount = 28
	for range 1 + chaosHistory/Day/daysPerRecount {
		m.onceWhileShrunk("--sweep")
	}
	if len(m.removed) > 0 {
		for _, tenant := range m.rig.Config.Tenants {
			m.rig.Run("accept", "--tenant", tenant.Name).RequireExit(0)
		}
	}
}

// onceWhileShrunk is Rig.Once, except that it may report an API that has shown fewer records than before.
func (m *Chaos) onceWhileShrunk(flags ...string) {
	m.rig.t.Helper()
	result := m.rig.Run(append([]string{"once", "--json"}, flags...)...)
	summary := result.Summary()
	for _, tenant := range summary.Tenants {
		require.Regexp(m.rig.t, "^(source_shrank|$)", tenant.Error, result.Output())
	}
	for _, sink := range summary.Sinks {
		require.Equal(m.rig.t, SinkSummary{Name: sink.Name, Delivered: sink.Delivered}, sink)
	}
}
