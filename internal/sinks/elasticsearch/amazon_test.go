package elasticsearch

import (
	"fmt"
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
)

func TestAnOldIndexIsBlamedOnlyWhileTodaysTakesWrites(t *testing.T) {
	blocked := failure(403, "cluster_block_exception", "index [x] blocked by: [FORBIDDEN/8/index write (api)];")
	old := sinktest.Events(0, 3)
	fresh := sinktest.Event(sinktest.Tenant, fmt.Sprintf(`{"actionTime":%q}`, time.Now().Format(time.RFC3339)), 1)
	for name, c := range map[string]struct {
		// isBlocked is given how many documents have come before.
		isBlocked        func(n int, today bool) bool
		unsent, rejected int
	}{
		"one old index":                      {func(_ int, today bool) bool { return !today }, 0, 3},
		"all writes":                         {func(int, bool) bool { return true }, 4, 0},
		"all writes, from the second on":     {func(n int, _ bool) bool { return n > 0 }, 3, 0},
		"all writes, but today's came first": {func(n int, _ bool) bool { return n > 0 && n < 8 }, 3, 0},
		"all writes, for a moment":           {func(n int, _ bool) bool { return n > 0 && n < 4 }, 0, 0},
	} {
		server, n := newStandIn(t, httptest.NewServer), -1
		server.answerWith(func(id string) string {
			n++
			return map[bool]string{true: blocked}[c.isBlocked(n, id == fresh.ID.String())]
		})
		partial := &sinks.Partial{}
		if err := write(t, server.open(""), append([]audit.Event{fresh}, old...)...); err != nil {
			partial = requirePartial(t, err)
		}
		assert.Equal(t, [2]int{c.unsent, c.rejected}, [2]int{len(partial.Unsent), len(partial.Rejected)}, name)
	}

	server := newStandIn(t, httptest.NewServer)
	sink := server.open("")
	require.NoError(t, write(t, sink, old[0]))
	server.answerWith(func(id string) string { return map[bool]string{true: blocked}[id != fresh.ID.String()] })
	assert.Empty(t, requirePartial(t, write(t, sink, old...)).Rejected, "nothing shows that today's takes writes")
	require.NoError(t, write(t, sink, fresh))
	assert.Len(t, requirePartial(t, write(t, sink, old...)).Rejected, 3)
}

func TestCheckDoesNotBlameCredentialsForARouteThatAmazonLacks(t *testing.T) {
	for bulkStatus, fails := range map[int]bool{http.StatusBadRequest: false, http.StatusUnauthorized: true} {
		server := newStandIn(t, httptest.NewServer)
		server.interceptWith(func(w http.ResponseWriter, r *http.Request) bool {
			switch {
			case strings.Contains(r.URL.Path, ownPrefix):
				return false
			case r.URL.Path == "/_bulk":
				w.WriteHeader(bulkStatus)
				fmt.Fprint(w, `{"error":{"type":"parse_exception","reason":"request body is required"}}`)
			default:
				w.WriteHeader(http.StatusUnauthorized)
				fmt.Fprint(w, `{"Message":"Your request is not allowed."}`)
			}
			return true
		})
		_, err := server.open("").(sinks.Checker).Check(t.Context())
		assert.Equal(t, fails, err != nil, "%v", err)
	}
}
