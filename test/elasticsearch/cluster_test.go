package elasticsearch_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/elasticsearch"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/harness"
	"auditshipper/test/realserver"
)

const (
	indices  = "avepoint-audit-*"
	template = "/_index_template/auditshipper-avepoint-audit-dated"
	// pastIndex takes sinktest.Events.
	pastIndex = "avepoint-audit-2024.10"
)

func currentIndex() string { return "avepoint-audit-" + time.Now().UTC().Format("2006.01") }

func currentEvent(n int) audit.Event {
	return record(`{"actionTime":%q,"n":%d}`, harness.Timestamp(time.Now()), n)
}

func record(format string, args ...any) audit.Event {
	return sinktest.Event(sinktest.Tenant, fmt.Sprintf(format, args...), 1)
}

// cluster is a server as one test sees it.
type cluster struct {
	t testing.TB
	*realserver.Search
}

// keys returns a sink's keys for a user, as the inside of a YAML flow mapping.
func (c cluster) keys(user string, more ...string) string {
	more = append(more, fmt.Sprintf("urls: [%q]", c.URL))
	if c.Product.Secured {
		more = append(more, "username: "+user, "password: "+realserver.Password)
	}
	if c.Certificate.CertFile != "" {
		more = append(more, fmt.Sprintf("tls: {ca_file: %q, cert_file: %[1]q, key_file: %q}", c.Certificate.CertFile, c.Certificate.KeyFile))
	}
	return strings.Join(more, ", ")
}

type sink struct {
	t testing.TB
	sinks.Sink
}

func (c cluster) open(keys string) sink {
	opened := sinktest.Open(c.t, elasticsearch.Configure, "{"+keys+"}")
	c.t.Cleanup(func() { _ = opened.Close() })
	return sink{c.t, opened}
}

func (c cluster) shipper(more ...string) sink { return c.open(c.keys("shipper", more...)) }

func (s sink) write(events ...audit.Event) error {
	return s.Write(s.t.Context(), sinktest.Batch(events...))
}

func (s sink) check() (string, error) { return s.Sink.(sinks.Checker).Check(s.t.Context()) }

// do makes a request as the administrator, which must succeed.
func (c cluster) do(method, path, body string) []byte {
	c.t.Helper()
	reply, err := c.Do(method, path, []byte(body))
	require.NoError(c.t, err)
	return reply
}

func (c cluster) wipe() {
	var found map[string]json.RawMessage
	require.NoError(c.t, json.Unmarshal(c.do("GET", "/"+indices+"/_settings?expand_wildcards=all", ""), &found))
	for index := range found {
		c.do("DELETE", "/"+index, "")
	}
	if _, err := c.Do("GET", template, nil); err == nil {
		c.do("DELETE", template, "")
	}
}

// set changes a setting of an index or of "_cluster", until undo or the test's end.
func (c cluster) set(target, name, value string) (undo func()) {
	put := func(value string) {
		path, body := "/"+target+"/_settings", fmt.Sprintf(`{%q:%s}`, name, value)
		if target == "_cluster" {
			path, body = "/_cluster/settings", `{"persistent":`+body+`}`
		}
		c.do("PUT", path, body)
	}
	put(value)
	undo = func() { put("null") }
	c.t.Cleanup(undo)
	return undo
}

type hit struct {
	Index  string `json:"_index"`
	ID     string `json:"_id"`
	Source struct {
		Event struct{ ID, Original string }
	} `json:"_source"`
}

// search returns each document that matches a query in Lucene's syntax.
func (c cluster) search(target, query string) []hit {
	c.t.Helper()
	c.do("POST", "/"+target+"/_refresh", "")
	var reply struct{ Hits struct{ Hits []hit } }
	body := fmt.Sprintf(`{"size":10000,"_source":["event.id","event.original"],"query":{"query_string":{"query":%q}}}`, query)
	require.NoError(c.t, json.Unmarshal(c.do("POST", "/"+target+"/_search?allow_partial_search_results=false", body), &reply))
	return reply.Hits.Hits
}

func (c cluster) ids(query string) []string {
	c.t.Helper()
	var ids []string
	for _, hit := range c.search(indices, query) {
		ids = append(ids, hit.ID)
	}
	return ids
}

func (c cluster) requireHolds(events ...audit.Event) {
	c.t.Helper()
	require.ElementsMatch(c.t, sinktest.IDs(events), c.ids("*:*"))
}

// requireShipped stops the test unless the cluster holds each of the simulator's records once.
func (c cluster) requireShipped(rig *harness.Rig) {
	c.t.Helper()
	var events []harness.Event
	for _, hit := range c.search(indices, "*:*") {
		require.Equal(c.t, hit.ID, hit.Source.Event.ID)
		events = append(events, harness.Event{ID: hit.ID, Record: []byte(hit.Source.Event.Original)})
	}
	harness.RequireSame(c.t, rig.API.Records(), events)
}
