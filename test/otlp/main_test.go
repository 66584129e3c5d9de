// Package otlp_test ships to the OpenTelemetry Collector's receiver and to VictoriaLogs, and reads back what they kept.
package otlp_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	logspb "go.opentelemetry.io/proto/slim/otlp/logs/v1"
	"google.golang.org/protobuf/encoding/protojson"

	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/otlp"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/harness"
	"auditshipper/test/realserver"
)

func TestMain(m *testing.M) {
	if !realserver.OTLPReceiversInstalled() {
		os.Exit(m.Run()) // No test can run, so the program need not be built.
	}
	os.Exit(harness.Main(m))
}

// receiver is one test's own server.
type receiver struct {
	*realserver.OTLPReceiver
	t *testing.T
	// path is what the sink's url needs.
	path string
	// bodies returns the body of each record that was kept.
	bodies func() []string
}

func start(t *testing.T, server func(...string) (*realserver.OTLPReceiver, error), flags []string) receiver {
	t.Helper()
	if !realserver.OTLPReceiversInstalled() {
		harness.Lacking(t, "the servers of .ci/install-otlp-receivers")
	}
	started, err := server(flags...)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, started.Close()) })
	return receiver{OTLPReceiver: started, t: t}
}

func startCollector(t *testing.T, flags ...string) receiver {
	r := start(t, realserver.StartCollector, flags)
	r.bodies = func() (bodies []string) {
		output, err := os.ReadFile(filepath.Join(r.Dir, realserver.CollectorOutput))
		if !errors.Is(err, fs.ErrNotExist) {
			require.NoError(t, err)
		}
		for _, line := range harness.Lines(t, output) {
			var logs logspb.LogsData
			require.NoError(t, protojson.Unmarshal(line, &logs))
			for _, group := range logs.GetResourceLogs() {
				for _, record := range group.GetScopeLogs()[0].GetLogRecords() {
					bodies = append(bodies, record.GetBody().GetStringValue())
				}
			}
		}
		return bodies
	}
	return r
}

func startVictoriaLogs(t *testing.T, flags ...string) receiver {
	r := start(t, realserver.StartVictoriaLogs, flags)
	r.path = "/insert/opentelemetry/v1/logs"
	r.bodies = func() (bodies []string) {
		for _, row := range r.query("*") {
			bodies = append(bodies, row["_msg"])
		}
		return bodies
	}
	return r
}

// withEach runs the test against both servers. VictoriaLogs keeps old records here.
func withEach(t *testing.T, test func(t *testing.T, start func(*testing.T) receiver)) {
	t.Run("Collector", func(t *testing.T) { test(t, func(t *testing.T) receiver { return startCollector(t) }) })
	t.Run("VictoriaLogs", func(t *testing.T) {
		test(t, func(t *testing.T) receiver { return startVictoriaLogs(t, "-retentionPeriod=50y") })
	})
}

// query returns the rows of a LogsQL query over all that VictoriaLogs has taken.
func (r receiver) query(text string) (rows []map[string]string) {
	r.post("/internal/force_flush", nil)
	for _, line := range harness.Lines(r.t, r.post("/select/logsql/query", url.Values{"query": {text}})) {
		var row map[string]string
		require.NoError(r.t, json.Unmarshal(line, &row))
		rows = append(rows, row)
	}
	return rows
}

func (r receiver) post(path string, form url.Values) []byte {
	response, err := http.PostForm(r.URL+path, form)
	require.NoError(r.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(r.t, err)
	require.Equal(r.t, http.StatusOK, response.StatusCode, "%s", body)
	return body
}

func (r receiver) ids() (ids []string) {
	for _, body := range r.bodies() {
		var event harness.Event
		require.NoError(r.t, json.Unmarshal([]byte(body), &event))
		ids = append(ids, event.ID)
	}
	return ids
}

func (r receiver) open(more string) sinks.Sink {
	sink := sinktest.Open(r.t, otlp.Configure, fmt.Sprintf("{url: %q, %s}", r.URL+r.path, more))
	r.t.Cleanup(func() { _ = sink.Close() })
	return sink
}
