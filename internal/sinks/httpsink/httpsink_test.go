package httpsink_test

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/httpsink"
	"auditshipper/internal/sinks/httpsink/httpsinktest"
)

func ask(t *testing.T, timeout time.Duration, fault httpsinktest.Fault) (httpsink.Reply, error) {
	server := httpsinktest.Start(t, nil)
	server.Fail(fault)
	client := httpsink.Settings{Timeout: timeout}.NewClient("first-secret").With("second-secret")
	defer client.Close()
	return client.Do(t.Context(), http.MethodPost, server.URL+"/key-in-path", nil, []byte("body"))
}

func TestRepliesAreSorted(t *testing.T) {
	sorted := func(fault httpsinktest.Fault) error {
		reply, err := ask(t, time.Minute, fault)
		require.NoError(t, err)
		return reply.Err("", httpsink.Advice{401: "fix the key"})
	}
	assert.NoError(t, sorted(httpsinktest.Answer(204, "")))
	assert.ErrorIs(t, sorted(httpsinktest.Answer(413, "")), sinks.ErrTooLarge)
	assert.EqualError(t, sorted(httpsinktest.Answer(401, "first-secret\nsecond-secret")),
		"the server answered 401 Unauthorized: [redacted] [redacted]; fix the key")
	assert.EqualError(t, sorted(httpsinktest.Answer(502, "<html>a long page</html>")), "the server answered 502 Bad Gateway")
	assert.ErrorContains(t, sorted(httpsinktest.Answer(307, "", "Location", "/other")), "redirects are not followed")

	var throttled *sinks.Throttled
	require.ErrorAs(t, sorted(httpsinktest.Answer(429, "", "Retry-After", "7")), &throttled)
	assert.Equal(t, 7*time.Second, throttled.Pause)
}

func TestOnlyAWholeReplyIsASuccess(t *testing.T) {
	_, err := ask(t, time.Minute, httpsinktest.Answer(200, "cut", "Content-Length", "99"))
	assert.ErrorContains(t, err, "no answer")

	reply, err := ask(t, time.Minute, httpsinktest.Answer(413, "cut", "Content-Length", "99"))
	require.NoError(t, err)
	assert.Equal(t, 413, reply.Status)

	_, err = ask(t, time.Minute, httpsinktest.HangUp)
	require.Error(t, err)
	assert.NotContains(t, err.Error(), "key-in-path")

	_, err = ask(t, 20*time.Millisecond, func(_ http.ResponseWriter, r httpsinktest.Request) bool { <-r.Context().Done(); return true })
	assert.ErrorContains(t, err, "no answer within the timeout of 20ms; check")
}

func TestGzipResultsOutliveLaterCalls(t *testing.T) {
	bodies := [][]byte{bytes.Repeat([]byte("line\n"), 50_000), {}, []byte("short")}
	var packed [][]byte
	for _, body := range bodies {
		packed = append(packed, httpsink.Gzip(body))
	}
	assert.Less(t, len(packed[0]), len(bodies[0])/100)
	for i, body := range bodies {
		reader, err := gzip.NewReader(bytes.NewReader(packed[i]))
		require.NoError(t, err)
		got, err := io.ReadAll(reader)
		require.NoError(t, err)
		assert.Equal(t, body, got)
	}
}
