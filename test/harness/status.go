package harness

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/require"
)

// Status is the report of status.
type Status struct {
	Running bool `json:"running"`
	Tenants []struct {
		Name        string    `json:"name"`
		Mark        time.Time `json:"mark"`
		LagSeconds  int       `json:"lag_seconds"`
		LastSuccess time.Time `json:"last_success"`
		LastError   string    `json:"last_error"`
	} `json:"tenants"`
	Sinks []struct {
		Name        string `json:"name"`
		Tenant      string `json:"tenant"`
		Backlog     int    `json:"backlog"`
		DeadLetters int    `json:"dead_letters"`
		LastError   string `json:"last_error"`
		Head        string `json:"head"`
	} `json:"sinks"`
	Conditions Conditions `json:"conditions"`
}

// Condition is something that is wrong now.
type Condition struct {
	Code     string    `json:"code"`
	Severity string    `json:"severity"`
	Since    time.Time `json:"since"`
	Message  string    `json:"message"`
	Fix      string    `json:"fix"`
	Tenant   string    `json:"tenant"`
	Sink     string    `json:"sink"`
}

// Conditions is all that a report says is wrong.
type Conditions []Condition

// Codes lists the code of each.
func (list Conditions) Codes() (codes []string) {
	for _, c := range list {
		codes = append(codes, c.Code)
	}
	return codes
}

// Has reports whether some condition has the code.
func (list Conditions) Has(code string) bool { return slices.Contains(list.Codes(), code) }

// Decode reads the JSON that a command printed.
func Decode[T any](r Result) (report T) {
	r.process.t.Helper()
	require.NoError(r.process.t, json.Unmarshal([]byte(r.Stdout), &report), "%s", r.process)
	return report
}

// Status runs the command status, which must succeed.
func (r *Rig) Status() Status {
	r.t.Helper()
	return Decode[Status](r.Run("status", "--json").RequireExit(0))
}

// StartDaemon starts run, and returns once other commands can reach it.
func (r *Rig) StartDaemon() *Process {
	r.t.Helper()
	daemon := r.Start("run")
	daemon.AwaitLog(`"started"`)
	return daemon
}

// AwaitLog waits until the process has printed the text to stderr.
func (p *Process) AwaitLog(text string) {
	p.t.Helper()
	p.Await("it logs "+text, func() bool { return strings.Contains(p.Stderr(), text) })
}
