package splunk_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/httpsink/httpsinktest"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/internal/sinks/splunk"
	"auditshipper/internal/sinks/splunk/splunktest"
)

func open(t *testing.T, url, more string) sinks.Sink {
	sink := sinktest.Open(t, splunk.Configure, fmt.Sprintf("{url: %q, token: %s, %s}", url, splunktest.Token, more))
	t.Cleanup(func() { _ = sink.Close() })
	return sink
}

func write(t *testing.T, sink sinks.Sink, events ...audit.Event) error {
	return sink.Write(t.Context(), sinktest.Batch(events...))
}

func indexed(t *testing.T, collector *splunktest.Collector) (ids []string) {
	for _, envelope := range collector.Envelopes() {
		var event struct{ ID string }
		require.NoError(t, json.Unmarshal(envelope.Event, &event))
		ids = append(ids, event.ID)
	}
	return ids
}

func requireHolds(t *testing.T, err error, words string) {
	t.Helper()
	require.ErrorContains(t, err, words)
	require.NotErrorIs(t, err, sinks.ErrTooLarge)
	require.NotErrorAs(t, err, new(*sinks.Refusal))
	require.NotContains(t, err.Error(), splunktest.Token)
}

func TestContract(t *testing.T) {
	for _, ack := range []bool{false, true} {
		t.Run(fmt.Sprint("ack and gzip ", ack), func(t *testing.T) {
			t.Parallel()
			sinktest.Contract(t, func(t *testing.T) sinktest.Subject {
				collector := splunktest.Start(t, splunktest.Options{Ack: ack})
				subject := collector.Subject(
					func() sinks.Sink { return open(t, collector.URL, fmt.Sprintf("ack: %t, gzip: %[1]t", ack)) },
					func() []string { return indexed(t, collector) })
				subject.Login = &sinktest.Login{
					Configure: splunk.Configure, Secret: splunktest.Token, Keys: fmt.Sprintf("{url: %q, token_file: FILE, ack: %t}", collector.URL, ack),
				}
				return subject
			})
		})
	}
}

func TestEnvelopes(t *testing.T) {
	collector := splunktest.Start(t, splunktest.Options{})
	event := sinktest.Event("contoso", "{\"actionTime\":\"2024-10-14T07:41:50.0123456Z\",\"a\":\"\xff\"}", 1)
	ancient := sinktest.Event("contoso", `{"actionTime":"1969-12-31T23:59:59.5Z"}`, 1)

	require.NoError(t, write(t, open(t, collector.URL, `index: audit, host: 'h","index":"other'`), event))
	require.NoError(t, write(t, open(t, collector.URL, `source: "", sourcetype: ""`), ancient))

	got := collector.Envelopes()
	assert.Equal(t, splunktest.Envelope{
		Time: "1728891710.012345", Index: "audit", Source: "auditshipper", Sourcetype: "avepoint:audit", Host: `h","index":"other`,
		Event: fmt.Appendf(nil, `{"id":"%s","tenant":"contoso","time":"2024-10-14T07:41:50.0123456Z",`+
			`"record":{"actionTime":"2024-10-14T07:41:50.0123456Z","a":"%c"}}`, event.ID, '\ufffd'),
	}, got[0])
	assert.Equal(t, splunktest.Envelope{Event: got[1].Event}, got[1])
}

func TestTheURLMayNameTheEndpoint(t *testing.T) {
	collector := splunktest.Start(t, splunktest.Options{})
	for _, path := range []string{"", "/", "/services/collector", "/services/collector/", "/services/collector/event", "/services/collector/event/1.0"} {
		assert.NoError(t, write(t, open(t, collector.URL+path, ""), sinktest.Events(0, 1)...), path)
	}
	requireHolds(t, write(t, open(t, collector.URL+"/proxied", ""), sinktest.Events(0, 1)...), "set url")
	assert.Equal(t, "/proxied/services/collector/event", collector.Requests()[6].URL.Path)
}

func TestBadEventsAreRejectedAndTheirNeighboursArrive(t *testing.T) {
	for _, options := range []splunktest.Options{{}, {KeepsEarlier: true}, {Ack: true}} {
		collector := splunktest.Start(t, options)
		events := sinktest.Events(0, 12)
		var good []string
		for i := range events {
			if i == 5 || i == 6 || i == 11 {
				events[i] = sinktest.Event("contoso", `"`+splunktest.Poison+`"`, uint64(i))
			} else {
				good = append(good, events[i].ID.String())
			}
		}
		rejected := sinktest.Deliver(t, open(t, collector.URL, fmt.Sprint("ack: ", options.Ack)), events)

		const reason = "the server answered 400 Bad Request: Refused (code 6)"
		assert.Equal(t, []sinks.Rejection{{Index: 5, Reason: reason}, {Index: 6, Reason: reason}, {Index: 11, Reason: reason}}, rejected)
		got := indexed(t, collector)
		assert.ElementsMatch(t, good, slices.Compact(slices.Sorted(slices.Values(got))))
		assert.LessOrEqual(t, len(got), 2*len(good))
	}
}

func TestEachCodeOfABadEventRejectsIt(t *testing.T) {
	for _, code := range []int{6, 12, 13, 15} {
		collector, events := splunktest.Start(t, splunktest.Options{}), sinktest.Events(0, 5)
		collector.Fail(func(w http.ResponseWriter, r httpsinktest.Request) bool {
			return bytes.Contains(r.Content, events[3].Record) && splunktest.Failure(code)(w, r)
		})
		rejected := sinktest.Deliver(t, open(t, collector.URL, ""), events)
		require.Len(t, rejected, 1, code)
		assert.Equal(t, 3, rejected[0].Index)
		assert.Equal(t, sinktest.IDs(slices.Concat(events[:3], events[4:])), indexed(t, collector))
	}
}

func TestFaultsOfTheWholeRequestBlameNoEvent(t *testing.T) {
	faults := map[string]httpsinktest.Fault{
		"400 Bad Request": httpsinktest.Answer(400, "<html>a proxy's page</html>"),
		"whatever the":    httpsinktest.Answer(400, `{"text":"Invalid data format","code":6,"invalid-event-number":0}`),
		"not what a":      httpsinktest.Answer(200, "<html>sign in</html>"),
		"200 OK: {}":      httpsinktest.Answer(200, "{}"),
		"not followed":    httpsinktest.Answer(307, "", "Location", "/other"),
		"no answer":       httpsinktest.HangUp,
	}
	for code := range splunktest.Failures {
		faults[fmt.Sprintf("(code %d)", code)] = splunktest.Failure(code)
	}
	collector := splunktest.Start(t, splunktest.Options{})
	sink := open(t, collector.URL, "")
	for words, fault := range faults {
		collector.Fail(fault)
		requireHolds(t, write(t, sink, sinktest.Events(0, 1)...), words)
		requireHolds(t, write(t, sink, sinktest.Events(0, 9)...), words)
	}
	collector.Fail(nil)
	requireHolds(t, write(t, open(t, collector.URL, "index: other"), sinktest.Events(0, 1)...), "set index")
	assert.ErrorIs(t, write(t, sink, sinktest.Event("contoso", `"`+strings.Repeat("x", splunktest.MaxBytes)+`"`, 1)), sinks.ErrTooLarge)
}

func TestANearlyFullCollectorHasAcceptedAndGetsARest(t *testing.T) {
	t.Parallel()
	collector := splunktest.Start(t, splunktest.Options{})
	sink, began := open(t, collector.URL, ""), time.Now()
	for _, code := range []int{24, 25} {
		collector.Fail(httpsinktest.Answer(200, fmt.Sprintf(`{"text":"Nearly full","code":%d}`, code)))
		require.NoError(t, write(t, sink, sinktest.Events(code, 1)...))
	}
	assert.GreaterOrEqual(t, time.Since(began), time.Second)
}

func TestAnUnconfirmedBatchGoesAgainOnANewChannel(t *testing.T) {
	t.Parallel()
	collector, events := splunktest.Start(t, splunktest.Options{Ack: true, Forget: 1}), sinktest.Events(0, 3)
	sink := open(t, collector.URL, "ack: true, ack_timeout: 1s")
	requireHolds(t, write(t, sink, events...), "not confirmed within 1s")
	require.NoError(t, write(t, sink, events...))

	assert.Equal(t, sinktest.IDs(events), indexed(t, collector))
	requests := collector.Requests()
	assert.NotEqual(t, requests[0].Header.Get("X-Splunk-Request-Channel"), requests[len(requests)-1].Header.Get("X-Splunk-Request-Channel"))
}

func TestPollsThatFail(t *testing.T) {
	t.Parallel()
	collector := splunktest.Start(t, splunktest.Options{Ack: true})
	sink := open(t, collector.URL, "ack: true")
	require.NoError(t, write(t, sink, sinktest.Events(0, 1)...))
	failOnePoll := func(fault httpsinktest.Fault) {
		var failed atomic.Bool
		collector.Fail(func(w http.ResponseWriter, r httpsinktest.Request) bool {
			http.SetCookie(w, &http.Cookie{Name: "node", Value: "7"})
			return strings.HasSuffix(r.URL.Path, "/ack") && !failed.Swap(true) && fault(w, r)
		})
	}
	for i, fault := range []httpsinktest.Fault{splunktest.Failure(9), httpsinktest.HangUp} {
		failOnePoll(fault)
		require.NoError(t, write(t, sink, sinktest.Events(1+i, 1)...))
	}
	assert.Equal(t, sinktest.IDs(sinktest.Events(0, 3)), indexed(t, collector))

	failOnePoll(httpsinktest.Answer(413, ""))
	requireHolds(t, write(t, sink, sinktest.Events(3, 1)...), "go again")
	requests := collector.Requests()
	assert.Equal(t, "node=7", requests[len(requests)-1].Header.Get("Cookie"))
}

func TestAckMustMatchTheToken(t *testing.T) {
	for ack, words := range map[bool]string{true: "set ack: true", false: "set ack: false"} {
		collector := splunktest.Start(t, splunktest.Options{Ack: ack})
		sink := open(t, collector.URL, fmt.Sprint("ack: ", !ack))
		for range 2 {
			requireHolds(t, write(t, sink, sinktest.Events(0, 1)...), words)
		}
		_, err := open(t, collector.URL, fmt.Sprint("ack: ", !ack)).(sinks.Checker).Check(t.Context())
		assert.ErrorContains(t, err, words)
		assert.Empty(t, collector.Kept())
	}
}

func TestCheckProvesTheTokenAndShipsNothing(t *testing.T) {
	for _, ack := range []bool{false, true} {
		collector := splunktest.Start(t, splunktest.Options{Ack: ack})
		found, err := open(t, collector.URL, fmt.Sprint("ack: ", ack)).(sinks.Checker).Check(t.Context())
		require.NoError(t, err)
		assert.Contains(t, found, "accepts the token")

		wrong := sinktest.Open(t, splunk.Configure, fmt.Sprintf("{url: %q, token: stale, ack: %t}", collector.URL, ack))
		_, err = wrong.(sinks.Checker).Check(t.Context())
		assert.ErrorContains(t, err, "set token")
		for _, request := range collector.Requests() {
			assert.NotContains(t, string(request.Content), "event")
		}
	}
}

func TestMistakesInTheConfig(t *testing.T) {
	for text, words := range map[string]string{
		`{token: s3cret}`:                                         "url: missing",
		`{url: "https://h"}`:                                      "token: missing",
		`{url: "https://h", token: Splunk s3cret}`:                "without the word Splunk",
		`{url: "https://x:s3cret@h", token: t}`:                   "user or password",
		`{url: "https://h?token=s3cret", token: t}`:               "query",
		`{url: "https://h/services/collector/raw", token: t}`:     "does not take JSON events",
		`{url: "https://h", token: t, index: "a\nb"}`:             "control character",
		`{url: "https://h", token: t, ack_timeout: 1m}`:           "set ack: true",
		`{url: "https://h", token: t, batch_bytes: 1GiB}`:         "at most 64MiB",
		`{url: "https://h", token: t, ack: true, ack_timeout: 0}`: "ack_timeout",
	} {
		_, err := sinktest.Configure(t, splunk.Configure, text)
		require.ErrorContains(t, err, words, text)
		assert.NotContains(t, err.Error(), "s3cret")
	}
}
