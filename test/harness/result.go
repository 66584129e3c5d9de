package harness

import (
	"encoding/json"

	"github.com/stretchr/testify/require"
)

// Result is how a command ended.
type Result struct {
	process *Process
	// Code is -1 if a signal killed the process.
	Code           int
	Stdout, Stderr string
}

// Output is all that the command printed.
func (r Result) Output() string { return r.Stdout + r.Stderr }

// RequireExit stops the test unless the command ended with this code.
func (r Result) RequireExit(code int) Result {
	r.process.t.Helper()
	require.Equal(r.process.t, code, r.Code, "exit code of %s", r.process)
	return r
}

// Summary reads the report of once or backfill with --json.
func (r Result) Summary() Summary {
	r.process.t.Helper()
	var summary Summary
	require.NoError(r.process.t, json.Unmarshal([]byte(r.Stdout), &summary), "%s", r.process)
	require.NotEmpty(r.process.t, summary.Sinks, "%s", r.process)
	return summary
}

// Summary is the report of once or backfill.
type Summary struct {
	Tenants    []TenantSummary `json:"tenants"`
	Sinks      []SinkSummary   `json:"sinks"`
	Conditions Conditions      `json:"conditions"`
}

// TenantSummary is what was collected for a tenant.
type TenantSummary struct {
	Name    string `json:"name"`
	Fetched int    `json:"fetched"`
	New     int    `json:"new"`
	Late    int    `json:"late"`
	Changed int    `json:"changed"`
	Error   string `json:"error"`
}

// SinkSummary is what was delivered to a sink.
type SinkSummary struct {
	Name        string `json:"name"`
	Tenant      string `json:"tenant"`
	Delivered   int    `json:"delivered"`
	Filtered    int    `json:"filtered"`
	DeadLetters int    `json:"dead_letters"`
	Backlog     int    `json:"backlog"`
	Error       string `json:"error"`
}

// New is the number of new events of all tenants.
func (s Summary) New() int {
	total := 0
	for _, tenant := range s.Tenants {
		total += tenant.New
	}
	return total
}
