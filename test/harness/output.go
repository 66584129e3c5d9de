package harness

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
)

// Event is a line of the json format.
type Event struct {
	ID     string          `json:"id"`
	Tenant string          `json:"tenant"`
	Time   string          `json:"time"`
	Record json.RawMessage `json:"record"`
}

var eventID = regexp.MustCompile(`^[0-9a-f]{32}$`)

// Lines splits a sink's output, which must end with a whole line.
func Lines(t testing.TB, output []byte) [][]byte {
	t.Helper()
	lines := bytes.Split(output, []byte("\n"))
	require.Empty(t, string(lines[len(lines)-1]), "the last line is torn")
	return lines[:len(lines)-1]
}

// ParseEvents reads output in the json format.
func ParseEvents(t testing.TB, output []byte) []Event {
	t.Helper()
	lines := Lines(t, output)
	events := make([]Event, len(lines))
	for i, line := range lines {
		require.NoError(t, json.Unmarshal(line, &events[i]), "line %d: %.700s", i+1, line)
		require.True(t, eventID.MatchString(events[i].ID), "line %d has no proper id: %.700s", i+1, line)
	}
	return events
}

// RequireSame stops the test unless the events hold exactly these records, as
// multisets, and each has an id of its own.
func RequireSame(t testing.TB, want []simulator.Record, events []Event) {
	t.Helper()
	got := make([][]byte, len(events))
	ids := make(map[string]bool, len(events))
	for i, event := range events {
		got[i], ids[event.ID] = event.Record, true
	}
	difference := simulator.Compare(simulator.Texts(want), got)
	require.True(t, difference.None(), "of %d records: %s", len(want), difference)
	require.Equal(t, len(events), len(ids), "events share an id")
}

// Events returns what the rig's file sink holds.
func (r *Rig) Events() []Event {
	r.t.Helper()
	return ParseEvents(r.t, r.output(OutputFile))
}

// WholeLines reads a file that may end in a line still being written, less that line.
func (r *Rig) WholeLines(name string) []byte {
	r.t.Helper()
	content := r.output(name)
	return content[:bytes.LastIndexByte(content, '\n')+1]
}

// LineCount is the number of whole lines in a file that may still be written to.
func (r *Rig) LineCount(name string) int {
	r.t.Helper()
	return bytes.Count(r.output(name), []byte("\n"))
}

// RequireShipped stops the test unless the file sink holds exactly these records.
func (r *Rig) RequireShipped(want ...simulator.Record) {
	r.t.Helper()
	RequireSame(r.t, want, r.Events())
}

// RequireAllShipped stops the test unless the file sink holds exactly what the
// simulator does.
func (r *Rig) RequireAllShipped() {
	r.t.Helper()
	r.RequireShipped(r.API.Records()...)
}

// output is empty while the sink has not made its file.
func (r *Rig) output(name string) []byte {
	r.t.Helper()
	content, err := os.ReadFile(r.Path(name))
	if !errors.Is(err, fs.ErrNotExist) {
		require.NoError(r.t, err)
	}
	return content
}
