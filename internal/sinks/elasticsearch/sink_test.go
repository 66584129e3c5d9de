package elasticsearch

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/ports"
)

func write(t *testing.T, sink sinks.Sink, events ...audit.Event) error {
	return sink.Write(t.Context(), sinktest.Batch(events...))
}

func requirePartial(t *testing.T, err error) *sinks.Partial {
	t.Helper()
	partial, ok := errors.AsType[*sinks.Partial](err)
	require.True(t, ok, "not a partial result: %v", err)
	return partial
}

// eventsForSeveralRequests returns events of which about 20 fill a request.
func eventsForSeveralRequests() []audit.Event {
	events := make([]audit.Event, 70)
	for i := range events {
		events[i] = sinktest.Event(sinktest.Tenant, fmt.Sprintf(`{"n":%d,"currentValue":%q}`, i, strings.Repeat("x", bulkBytes/40)), 1)
	}
	return events
}

func TestContract(t *testing.T) {
	sinktest.Contract(t, func(t *testing.T) sinktest.Subject {
		server := newStandIn(t, httptest.NewServer)
		return sinktest.Subject{
			Open: func() sinks.Sink { return server.open("") }, Received: server.ids, Once: true,
			Break: func() func() {
				server.replyTo("/", http.StatusServiceUnavailable, "")
				return func() { server.interceptWith(nil) }
			},
			Impersonate: func() func() {
				server.replyTo("/", http.StatusOK, sinktest.SignInPage)
				return func() { server.interceptWith(nil) }
			},
			Poison: func() audit.Event {
				bad := sinktest.Events(99, 1)[0]
				server.answerWith(func(id string) string {
					return map[string]string{bad.ID.String(): failure(400, "illegal_argument_exception", "field [x] not present")}[id]
				})
				return bad
			},
			Stall: func() func() {
				server.interceptWith(func(_ http.ResponseWriter, r *http.Request) bool { <-r.Context().Done(); return true })
				return func() { server.interceptWith(nil) }
			},
		}
	})
}

func TestEachItemIsJudged(t *testing.T) {
	const blocked = "cluster_block_exception"
	for name, c := range map[string]struct {
		item, says string
		rejected   bool
	}{
		"busy":              {item: failure(429, "es_rejected_execution_exception", "queue is full"), says: "queue is full"},
		"shard down":        {item: failure(503, "unavailable_shards_exception", "not active"), says: "not active"},
		"unknown 400":       {item: failure(400, "novel_exception", "new"), says: "novel_exception", rejected: true},
		"no status":         {item: `{}`, says: "answered 0"},
		"full disk, old":    {item: failure(403, blocked, "[FORBIDDEN/12/index read-only / allow delete (api)]"), says: "disk space"},
		"read-only cluster": {item: failure(403, blocked, "[FORBIDDEN/6/cluster read-only (api)]"), says: "cluster read-only"},
		"read-only index":   {item: failure(403, blocked, "[FORBIDDEN/5/index read-only (api)]"), says: "dead-letters retry", rejected: true},
		"failure store":     {item: `{"status":201,"failure_store":"used"}`, says: "failure store", rejected: true},
	} {
		t.Run(name, func(t *testing.T) {
			server, events := newStandIn(t, httptest.NewServer), sinktest.Events(0, 3)
			server.answerWith(func(id string) string { return map[string]string{events[1].ID.String(): c.item}[id] })
			partial := requirePartial(t, write(t, server.open(""), events...))
			assert.Len(t, server.ids(), 2)
			if c.rejected {
				require.Len(t, partial.Rejected, 1)
				assert.Equal(t, 1, partial.Rejected[0].Index)
				assert.Contains(t, partial.Rejected[0].Reason, c.says)
				assert.Empty(t, partial.Unsent)
				return
			}
			assert.Empty(t, partial.Rejected)
			assert.Equal(t, []int{1}, partial.Unsent)
			assert.ErrorContains(t, partial.Cause, c.says)
		})
	}
}

func TestABusyClusterGetsNoFurtherRequestAndEveryEventIsAccountedFor(t *testing.T) {
	server, events := newStandIn(t, httptest.NewServer), eventsForSeveralRequests()
	sink := server.open("")
	server.answerWith(func(id string) string {
		return map[string]string{
			events[25].ID.String(): failure(400, "document_parsing_exception", "no"),
			events[26].ID.String(): failure(429, "es_rejected_execution_exception", "full"),
		}[id]
	})
	partial := requirePartial(t, write(t, sink, events...))
	require.Len(t, partial.Rejected, 1)
	assert.Equal(t, 25, partial.Rejected[0].Index)
	assert.Equal(t, []int{26, 40}, partial.Unsent[:2])
	assert.Len(t, partial.Unsent, 31)
	assert.Len(t, server.ids(), 38)

	server.answerWith(nil)
	require.NoError(t, write(t, sink, events...))
	assert.ElementsMatch(t, sinktest.IDs(events), server.ids())
}

func TestALaterRequestThatFailsLeavesTheRestUnsent(t *testing.T) {
	for status, pauses := range map[int]bool{http.StatusRequestEntityTooLarge: false, http.StatusTooManyRequests: true} {
		server, events := newStandIn(t, httptest.NewServer), eventsForSeveralRequests()
		server.interceptWith(func(w http.ResponseWriter, _ *http.Request) bool {
			if len(server.ids()) == 0 {
				return false
			}
			w.Header().Set("Retry-After", "7")
			w.WriteHeader(status)
			return true
		})
		err := write(t, server.open(""), events...)
		assert.Len(t, requirePartial(t, err).Unsent, len(events)-len(server.ids()))
		assert.NotErrorIs(t, err, sinks.ErrTooLarge)
		throttled, ok := errors.AsType[*sinks.Throttled](err)
		assert.Equal(t, pauses, ok && throttled.Pause == 7*time.Second)
	}
}

func TestAnAnswerThatProvesNothingIsAFailure(t *testing.T) {
	const created = `{"create":{"status":201}}`
	for _, body := range []string{
		"", "<html>Sign in</html>", `{}`, `{"errors":false}`, `{"items":[` + created,
		`{"items":[` + created + `]}`, `{"items":[` + created + "," + created + "," + created + `]}`,
	} {
		for _, path := range []string{"_bulk", "_index_template"} {
			server := newStandIn(t, httptest.NewServer)
			server.replyTo(path, http.StatusOK, body)
			err := write(t, server.open(""), sinktest.Events(0, 2)...)
			require.Error(t, err, "%s: %s", path, body)
			assert.NotErrorAs(t, err, new(*sinks.Partial))
			assert.Empty(t, server.ids())
		}
		server := newStandIn(t, httptest.NewServer)
		server.replyTo("/", http.StatusOK, body)
		_, err := server.open("").(sinks.Checker).Check(t.Context())
		assert.ErrorIs(t, err, errForeignReply)
	}
}

func TestNoEventIsBlamedForATemplateThatIsTooLarge(t *testing.T) {
	server := newStandIn(t, httptest.NewServer)
	server.replyTo("_index_template", http.StatusRequestEntityTooLarge, "")
	err := write(t, server.open(""), sinktest.Events(0, 1)...)
	require.ErrorContains(t, err, "413")
	assert.NotErrorIs(t, err, sinks.ErrTooLarge)
}

func TestTheNextURLTakesOver(t *testing.T) {
	stoppable := func(handler http.Handler) *httptest.Server {
		listener, err := net.Listen("tcp", ports.Address(ports.For(t)))
		require.NoError(t, err)
		server := &httptest.Server{Listener: listener, Config: &http.Server{Handler: handler}}
		server.Start()
		return server
	}
	down, proxy, up := newStandIn(t, stoppable), newStandIn(t, httptest.NewServer), newStandIn(t, stoppable)
	down.Close()
	proxy.replyTo("/", http.StatusBadGateway, "")
	sink := open(t, fmt.Sprintf("urls: [%s, %s, %s/prefix/]\ntemplate: false", down.URL, proxy.URL, up.URL))
	require.NoError(t, write(t, sink, sinktest.Events(0, 2)...))
	require.NoError(t, write(t, sink, sinktest.Events(2, 2)...))
	assert.Len(t, up.ids(), 4)
	assert.Equal(t, []string{"POST /prefix/_bulk", "POST /prefix/_bulk"}, up.takeRequests())
	assert.Len(t, proxy.takeRequests(), 1, "the sink stays with the node that answers")

	_, err := sink.(sinks.Checker).Check(t.Context())
	assert.ErrorContains(t, err, down.URL)

	up.Close()
	err = write(t, sink, sinktest.Events(4, 2)...)
	for _, server := range []*standIn{down, proxy, up} {
		assert.ErrorContains(t, err, server.URL)
	}
	proxy.interceptWith(nil)
	require.NoError(t, write(t, sink, sinktest.Events(4, 2)...))
	assert.Len(t, proxy.ids(), 2)
}

func TestTheIndexFollowsTheEventsTimeInUTC(t *testing.T) {
	server := newStandIn(t, httptest.NewServer)
	want := map[string]string{}
	var events []audit.Event
	for at, index := range map[string]string{
		"2024-10-31T23:59:59.9Z": "a-2024.10.31-b", "2024-11-01T00:00:00Z": "a-2024.11.01-b",
		"2024-11-01T01:00:00+02:00": "a-2024.10.31-b", "1969-12-31T23:00:00Z": "a-1969.12.31-b", "1970-01-01T01:00:00Z": "a-1970.01.01-b",
	} {
		event := sinktest.Event(sinktest.Tenant, fmt.Sprintf(`{"actionTime":%q}`, at), 1)
		events, want[event.ID.String()] = append(events, event), index
	}
	require.NoError(t, write(t, server.open("index: a-%Y.%m.%d-b"), events...))
	server.locked(func() { assert.Equal(t, want, server.indexOf) })
}
