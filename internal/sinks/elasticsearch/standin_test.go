package elasticsearch

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
)

// standIn answers as a cluster would, for what a real one is too slow or unable to show.
type standIn struct {
	*httptest.Server
	t *testing.T

	mu        sync.Mutex
	template  []byte
	indexOf   map[string]string
	requests  []string
	intercept func(http.ResponseWriter, *http.Request) (handled bool)
	// answer gives the item for an id, or "" to store the document.
	answer func(id string) string
}

func newStandIn(t *testing.T, start func(http.Handler) *httptest.Server) *standIn {
	s := &standIn{t: t, indexOf: map[string]string{}}
	s.Server = start(s)
	t.Cleanup(s.Close)
	return s
}

// open takes the keys other than urls.
func (s *standIn) open(keys string) sinks.Sink { return open(s.t, "urls: "+s.URL+"\n"+keys) }

func open(t *testing.T, config string) sinks.Sink {
	sink := sinktest.Open(t, Configure, config)
	t.Cleanup(func() { _ = sink.Close() })
	return sink
}

func (s *standIn) locked(action func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	action()
}

func (s *standIn) interceptWith(intercept func(http.ResponseWriter, *http.Request) bool) {
	s.locked(func() { s.intercept = intercept })
}

// replyTo gives a fixed reply to every request whose path holds the text.
func (s *standIn) replyTo(path string, status int, body string) {
	s.interceptWith(func(w http.ResponseWriter, r *http.Request) bool {
		if !strings.Contains(r.URL.Path, path) {
			return false
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
		return true
	})
}

func (s *standIn) answerWith(answer func(id string) string) { s.locked(func() { s.answer = answer }) }

func (s *standIn) ids() (ids []string) {
	s.locked(func() { ids = slices.Collect(maps.Keys(s.indexOf)) })
	return ids
}

func (s *standIn) takeRequests() (requests []string) {
	s.locked(func() { requests, s.requests = s.requests, nil })
	return requests
}

func (s *standIn) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	var intercept func(http.ResponseWriter, *http.Request) bool
	s.locked(func() { intercept, s.requests = s.intercept, append(s.requests, r.Method+" "+r.URL.Path) })
	if err != nil || intercept != nil && intercept(w, r) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	reply := `{"acknowledged":true}`
	switch {
	case strings.HasSuffix(r.URL.Path, "/_bulk"):
		reply = s.bulk(body)
	case strings.HasSuffix(r.URL.Path, "/_mapping"):
	case r.Method == http.MethodPut:
		s.template = body
	case s.template == nil || !strings.Contains(r.URL.Path, ownPrefix):
		w.WriteHeader(http.StatusNotFound)
		return
	default:
		reply = fmt.Sprintf(`{"index_templates":[{"index_template":%s}]}`, s.template)
	}
	_, _ = io.WriteString(w, reply)
}

func (s *standIn) bulk(body []byte) string {
	var items []string
	for pair := range slices.Chunk(slices.Collect(bytes.Lines(body)), 2) {
		var action struct {
			Create struct {
				Index string `json:"_index"`
				ID    string `json:"_id"`
			}
		}
		assert.NoError(s.t, json.Unmarshal(pair[0], &action))
		id, item := action.Create.ID, ""
		assert.True(s.t, bytes.Contains(pair[1], []byte(id)), "the document has another id")
		if s.answer != nil {
			item = s.answer(id)
		}
		switch {
		case item != "":
		case s.indexOf[id] != "":
			item = failure(409, "version_conflict_engine_exception", "document already exists")
		default:
			item, s.indexOf[id] = `{"status":201}`, action.Create.Index
		}
		items = append(items, `{"create":`+item+`}`)
	}
	return `{"items":[` + strings.Join(items, ",") + `]}`
}

func failure(status int, kind, reason string) string {
	return fmt.Sprintf(`{"status":%d,"error":{"type":%q,"reason":%q}}`, status, kind, reason)
}
