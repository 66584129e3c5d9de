package otlp

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/httpsink/httpsinktest"
	"auditshipper/internal/sinks/sinktest"
)

func TestContract(t *testing.T) {
	sinktest.Contract(t, func(t *testing.T) sinktest.Subject {
		receiver := startStandIn(t)
		subject := receiver.Subject(func() sinks.Sink { return receiver.open("") }, receiver.ids)
		subject.Login = &sinktest.Login{
			Configure: Configure, Secret: "Bearer " + token,
			Keys: fmt.Sprintf("{url: %q, headers: {authorization_file: FILE}}", receiver.URL),
		}
		return subject
	})
}

func TestTheStandardPathIsAddedOnlyToAURLWithoutOne(t *testing.T) {
	for given, want := range map[string]string{
		"": "/v1/logs", "/": "/v1/logs", "?key=1": "/v1/logs?key=1", "/otlp/v1/logs": "/otlp/v1/logs", "/a%2Fb": "/a%2Fb",
	} {
		receiver := startStandIn(t)
		receiver.URL += given
		require.NoError(t, write(t, receiver.open(""), sinktest.Events(0, 1)...))
		assert.Equal(t, want, receiver.Requests()[0].RequestURI)
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	for keys, want := range map[string]string{
		`{}`:                        "set url or url_file to the receiver's address",
		`{url: "grpc://localhost"}`: "https",
		`{url: "http://localhost", record_time: now}`:                "choose from event, sent",
		`{url: "http://localhost", headers: {content-type: a/json}}`: "the sink decides this header",
	} {
		_, err := sinktest.Configure(t, Configure, keys)
		assert.ErrorContains(t, err, want, keys)
	}
}

func TestTheGRPCPortGetsAWarning(t *testing.T) {
	for port, want := range map[int]int{4317: 1, 4318: 0} {
		block, err := setting.Parse("config.yaml", fmt.Sprintf("{url: 'http://localhost:%d'}", port))
		require.NoError(t, err)
		Configure(block)
		assert.Len(t, block.Warnings(), want, port)
	}
}

func TestRequestsKeepWithinBothLimits(t *testing.T) {
	labelled := sinktest.Events(0, 400)
	for i := range labelled {
		labelled[i].Tenant = fmt.Sprint("tenant", i%150)
		for n := range 32 {
			labelled[i].Labels = append(labelled[i].Labels, audit.Label{Name: fmt.Sprint("n", n), Value: strings.Repeat("é", 256)})
		}
	}
	for name, events := range map[string][]audit.Event{"many": sinktest.Events(0, 2500), "grown by labels": labelled} {
		receiver := startStandIn(t)
		require.Empty(t, sinktest.Deliver(t, receiver.open(""), events), name)
		assert.ElementsMatch(t, sinktest.IDs(events), receiver.ids(), name)
		assert.Less(t, len(receiver.Requests()), 20, name)
		for i, request := range receiver.decoded() {
			assert.LessOrEqual(t, len(recordsOf(request)), 1000, name)
			assert.LessOrEqual(t, len(receiver.Requests()[i].Content), 1_000_000, name)
		}
	}
}

func TestAPartialSuccessRejectsItsRequestAndNoOther(t *testing.T) {
	receiver, events := startStandIn(t), sinktest.Events(0, 1003)
	receiver.Fail(partialAnswer(t, 2, "too old for "+token))

	var partial *sinks.Partial
	require.ErrorAs(t, write(t, receiver.open(""), events...), &partial)
	require.Len(t, partial.Rejected, 1000)
	assert.Equal(t, 999, partial.Rejected[999].Index)
	assert.Regexp(t, `^the receiver rejected 2 of the 1000 records in this event's request: too old for \S+; it does not say which`, partial.Rejected[0].Reason)
	assert.NotContains(t, partial.Rejected[0].Reason, token)
	assert.Equal(t, []int{1000, 1001, 1002}, partial.Unsent)
	assert.NoError(t, partial.Cause)
}

func TestAPartialSuccessIsReadInEveryFormAndNotRetried(t *testing.T) {
	for name, c := range map[string]struct {
		answer httpsinktest.Fault
		want   string
	}{
		"no reason":     {partialAnswer(t, 3, ""), "it gave no reason"},
		"broken UTF-8":  {httpsinktest.Answer(200, "\x0a\x08\x08\x03\x12\x04old\xff"), "old"},
		"JSON":          {httpsinktest.Answer(200, `{"partialSuccess":{"rejectedLogRecords":"3","errorMessage":"old"}}`), "old"},
		"a JSON number": {httpsinktest.Answer(202, `{"partialSuccess":{"rejectedLogRecords":3,"errorMessage":"old"}}`), "old"},
	} {
		receiver := startStandIn(t)
		receiver.Fail(c.answer)
		rejected := sinktest.Deliver(t, receiver.open(""), sinktest.Events(0, 3))
		require.Len(t, rejected, 3, name)
		assert.Equal(t, "the receiver rejected 3 of the 3 records in this event's request: "+c.want, rejected[2].Reason, name)
		assert.Len(t, receiver.Requests(), 1, name)
	}
}

func TestOnlyAnOTLPReplyIsADelivery(t *testing.T) {
	receiver, events := startStandIn(t), sinktest.Events(0, 2)
	s := receiver.open("")
	for name, answer := range map[string]httpsinktest.Fault{
		"no body":               httpsinktest.Answer(204, ""),
		"empty partial_success": partialAnswer(t, 0, ""),
		"a later field":         httpsinktest.Answer(200, "\x10\x01", "Content-Type", protobufType),
		"empty JSON":            httpsinktest.Answer(202, "{}"),
	} {
		receiver.Fail(answer)
		assert.NoError(t, write(t, s, events...), name)
	}
	for _, body := range []string{
		"OK", "Hi", "<p>It works</p>", `{"status":"Server available"}`, `[]`, "\x0a\x05\x08", "\x0a\x01\x08",
		`{"partialSuccess":{"rejectedLogRecords":1.5}}`,
	} {
		receiver.Fail(httpsinktest.Answer(200, body))
		err := write(t, s, events...)
		assert.ErrorContains(t, err, "not an OTLP reply", "%q", body)
		assert.NotErrorAs(t, err, new(*sinks.Partial), "%q", body)
		_, err = s.Check(t.Context())
		assert.ErrorContains(t, err, "not an OTLP reply", "%q", body)
	}
}

func TestAWarningDeliversAndIsLoggedOnce(t *testing.T) {
	receiver := startStandIn(t)
	receiver.Fail(partialAnswer(t, 0, token+" expires soon"))
	s := receiver.open("record_time: event")
	logs := observeLog(s)
	for range 2 {
		require.NoError(t, write(t, s, sinktest.Events(0, 2)...))
	}
	require.Equal(t, 1, logs.Len())
	assert.Contains(t, logs.All()[0].ContextMap()["warning"], "expires soon")
	assert.NotContains(t, logs.All()[0].ContextMap()["warning"], token)
}

func TestOldEventsGetOneWarningUnlessRecordTimeIsSet(t *testing.T) {
	for keys, want := range map[string]int{"": 1, "record_time: event": 0, "record_time: sent": 0} {
		s, event := startStandIn(t).open(keys), sinktest.Events(0, 1)[0]
		logs := observeLog(s)
		event.Time = time.Now().Add(-17 * time.Hour)
		require.NoError(t, write(t, s, event))
		require.Zero(t, logs.Len())
		event.Time = time.Now().Add(-19 * time.Hour)
		for range 2 {
			require.NoError(t, write(t, s, event))
		}
		assert.Equal(t, want, logs.FilterMessageSnippet("record_time: sent").Len(), keys)
	}
}

func TestARefusalQuotesItsReasonWithoutSecrets(t *testing.T) {
	receiver := startStandIn(t)
	receiver.URL += "/path-s3cret/v1/logs?key=query-s3cret"
	s := receiver.open("")
	const reason = "cannot take logs from " + token + " at path-s3cret with query-s3cret"
	for _, answer := range []httpsinktest.Fault{refusal(404, reason), httpsinktest.Answer(404, reason)} {
		receiver.Fail(answer)
		err := write(t, s, sinktest.Events(0, 1)...)
		require.ErrorContains(t, err, "404 Not Found: cannot take logs from ")
		assert.NotContains(t, err.Error(), "s3cret")
	}

	receiver.Fail(refusal(http.StatusTooManyRequests, "slow down", "Retry-After", "7"))
	var throttled *sinks.Throttled
	require.ErrorAs(t, write(t, s, sinktest.Events(0, 1)...), &throttled)
	assert.Equal(t, 7*time.Second, throttled.Pause)
}

// Loki keeps a request's good entries, answers 400, and merges entries with the same time and line.
func TestA400AfterKeepingTheRestCostsOnlyTheBadEvent(t *testing.T) {
	receiver, events := startStandIn(t), sinktest.Events(0, 9)
	receiver.Fail(func(w http.ResponseWriter, r httpsinktest.Request) bool {
		return strings.Contains(string(r.Content), events[2].ID.String()) && refusal(400, "entry too far behind")(w, r)
	})
	rejected := sinktest.Deliver(t, receiver.open(""), events)
	require.Len(t, rejected, 1)
	assert.Equal(t, 2, rejected[0].Index)
	assert.Contains(t, rejected[0].Reason, "entry too far behind")
	assert.ElementsMatch(t, sinktest.IDs(slices.Delete(slices.Clone(events), 2, 3)), receiver.ids())

	entries := map[string]bool{}
	for _, request := range receiver.decoded() {
		for _, record := range recordsOf(request) {
			entries[fmt.Sprint(record.GetTimeUnixNano(), record.GetBody().GetStringValue())] = true
		}
	}
	assert.Len(t, entries, len(events), "a record that is sent again must be the same entry")
}

func TestCheckShipsNothingAndClaimsOnlyWhatItSaw(t *testing.T) {
	receiver := startStandIn(t)
	s := receiver.open("")
	found, err := s.Check(t.Context())
	require.NoError(t, err)
	assert.Contains(t, found, "only a search there can prove")
	assert.Empty(t, receiver.Requests()[0].Content)

	for _, c := range []struct {
		answer  httpsinktest.Fault
		want    string
		warning bool
	}{
		{refusal(422, "at least one valid stream is required"), "at least one valid stream", true},
		{partialAnswer(t, 0, "quota is nearly spent"), "quota is nearly spent", true},
		{httpsinktest.Answer(400, "unsupported path"), "check the path in url", false},
		{refusal(401, "no"), "check the credentials in headers", false},
		{httpsinktest.Answer(200, sinktest.SignInPage), "sign-in form", false},
		{httpsinktest.HangUp, "no answer", false},
	} {
		receiver.Fail(c.answer)
		_, err := s.Check(t.Context())
		require.ErrorContains(t, err, c.want)
		_, warning := errors.AsType[*sinks.Warning](err)
		assert.Equal(t, c.warning, warning, c.want)
	}
}
