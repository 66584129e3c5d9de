package sentinel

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
	"auditshipper/internal/sinks"
	azure "auditshipper/internal/sinks/sentinel/sentineltest"
	"auditshipper/internal/sinks/sinktest"
)

const templatePath = "../../../deploy/sentinel/template.json"

type rig struct {
	*azure.Azure
	t    *testing.T
	sink *sink
}

// newRig changes the config's text by pairs of old and new.
func newRig(t *testing.T, changes ...string) rig {
	server := azure.Start(t, templatePath)
	opened := sinktest.Open(t, Configure, strings.NewReplacer(changes...).Replace("{"+server.Keys()+"}"))
	t.Cleanup(func() { _ = opened.Close() })
	return rig{server, t, opened.(*sink)}
}

func (r rig) write(events ...audit.Event) error {
	return r.sink.Write(r.t.Context(), sinktest.Batch(events...))
}

func event(format string, args ...any) audit.Event {
	return sinktest.Event(sinktest.Tenant, fmt.Sprintf(format, args...), 1)
}

func TestContract(t *testing.T) {
	sinktest.Contract(t, func(t *testing.T) sinktest.Subject {
		server := azure.Start(t, templatePath)
		always := func(fault http.HandlerFunc) func() func() {
			return func() func() {
				server.FailCalls(slices.Repeat([]http.HandlerFunc{fault}, 100)...)
				return func() { server.FailCalls() }
			}
		}
		return sinktest.Subject{
			Open:        func() sinks.Sink { return sinktest.Open(t, Configure, "{"+server.Keys()+"}") },
			Received:    server.IDs,
			Break:       always(azure.Refuse(503, "ServiceUnavailable")),
			Stall:       always(azure.Silence),
			Poison:      func() audit.Event { return event(`{"comment":%q}`, azure.Poison) },
			Impersonate: always(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, sinktest.SignInPage) }),
			Login: &sinktest.Login{
				Configure: Configure, Secret: azure.ClientSecret,
				Keys: "{" + strings.Replace(server.Keys(), fmt.Sprintf("client_secret: %q", azure.ClientSecret), "client_secret_file: FILE", 1) + "}",
			},
		}
	})
}

func TestFailuresHoldTheBatchAndNameTheFix(t *testing.T) {
	type faults = []http.HandlerFunc
	unauthorized := azure.Refuse(401, "InvalidToken")
	for name, c := range map[string]struct {
		calls, tokens faults
		want          string
		pause         time.Duration
	}{
		"401 twice":      {calls: faults{unauthorized, unauthorized}, want: `401.*fresh token.*cloud`},
		"403":            {calls: faults{azure.Refuse(403, "OperationFailed")}, want: `403.*Monitoring Metrics Publisher`},
		"404":            {calls: faults{azure.Refuse(404, "NotFound")}, want: `404.*rule_id`},
		"wrong stream":   {calls: faults{azure.Refuse(400, "InvalidStream")}, want: `InvalidStream.*streamDeclarations`},
		"other 400":      {calls: faults{azure.Refuse(400, "Novel")}, want: `400.*Novel.*template`},
		"429":            {calls: faults{azure.After("7", azure.Refuse(429, "Throttled"))}, want: `429`, pause: 7 * time.Second},
		"503":            {calls: faults{azure.After("3", azure.Refuse(503, "Busy"))}, want: `503`, pause: 3 * time.Second},
		"a proxy's 200":  {calls: faults{azure.Portal}, want: `200 OK; Azure acknowledges with 204`},
		"hang-up":        {calls: faults{azure.HangUp}, want: `no answer`},
		"redirect":       {calls: faults{http.RedirectHandler("/token", http.StatusTemporaryRedirect).ServeHTTP}, want: `redirects are not followed`},
		"expired secret": {tokens: faults{azure.RefuseToken(401, "invalid_client")}, want: `invalid_client.*not expired`},
		"no directory":   {tokens: faults{azure.RefuseToken(400, "invalid_request")}, want: `directory_id`},
		"token 413":      {tokens: faults{azure.RefuseToken(413, "")}, want: `token service answered 413`},
		"token 429":      {tokens: faults{azure.After("5", azure.RefuseToken(429, "busy"))}, want: `429`, pause: 5 * time.Second},
		"token portal":   {tokens: faults{azure.Portal}, want: `no token from`},
	} {
		t.Run(name, func(t *testing.T) {
			r, events := newRig(t), sinktest.Events(0, 3)
			r.FailCalls(c.calls...)
			r.FailTokens(c.tokens...)

			err := r.write(events...)

			require.Error(t, err)
			assert.Regexp(t, c.want, err.Error())
			assert.NotRegexp(t, "hush|Trace ID|"+azure.TokenPrefix, err.Error())
			assert.NotErrorIs(t, err, sinks.ErrTooLarge)
			assert.NotErrorAs(t, err, new(*sinks.Partial))
			var pause time.Duration
			if throttled, ok := errors.AsType[*sinks.Throttled](err); ok {
				pause = throttled.Pause
			}
			assert.Equal(t, c.pause, pause)
			require.NoError(t, r.write(events...))
			assert.Equal(t, sinktest.IDs(events), r.IDs())
		})
	}
}

func TestASilentTokenServiceTimesOut(t *testing.T) {
	r := newRig(t, "}", ", timeout: 0.1s}")
	r.FailTokens(azure.Silence)
	assert.ErrorContains(t, r.write(sinktest.Events(0, 1)...), "no token within the timeout of 100ms")
}

func TestATokenServesUntilItIsRefusedOrExpires(t *testing.T) {
	r := newRig(t)
	requireAfterWrite := func(wantCalls, wantTokens int) {
		t.Helper()
		require.NoError(t, r.write(sinktest.Events(0, 1)...))
		calls, tokens := r.Counts()
		require.Equal(t, []int{wantCalls, wantTokens}, []int{calls, tokens})
	}
	requireAfterWrite(1, 1)
	requireAfterWrite(2, 1)
	r.Revoke()
	requireAfterWrite(4, 2)
	r.sink.api.token.Expiry = time.Now()
	requireAfterWrite(5, 3)
}

func TestABackfillOfYearsIsOneCallAndKeepsItsTimes(t *testing.T) {
	r := newRig(t)
	times := []string{"2019-01-02T03:04:05Z", time.Now().UTC().Format(time.RFC3339), "2999-01-01T00:00:00.5Z"}
	var events []audit.Event
	for _, at := range times {
		events = append(events, event(`{"actionTime":%q}`, at))
	}
	require.NoError(t, r.write(events...))
	calls, _ := r.Counts()
	assert.Equal(t, 1, calls)
	for i, at := range times {
		assert.Equal(t, at, r.Rows()[i]["EventTime"])
	}
}

func TestOnlyWhatFollowsAFailedCallComesAgainAndCutsCountOnce(t *testing.T) {
	var events []audit.Event
	for n := range 10 {
		events = append(events, event(`{"comment":"%d%s"}`, n, strings.Repeat("x", 70_000)))
	}
	for name, c := range map[string]struct {
		fault     http.HandlerFunc
		throttled bool
	}{
		"429": {azure.After("2", azure.Refuse(429, "Throttled")), true},
		"413": {azure.Refuse(413, "ContentLengthLimitExceeded"), false},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.FailCalls(nil, c.fault, c.fault)

			var partial *sinks.Partial
			require.ErrorAs(t, r.write(events...), &partial)
			assert.Equal(t, []int{7, 8, 9}, partial.Unsent)
			assert.Empty(t, partial.Rejected)
			assert.Equal(t, c.throttled, errors.As(partial, new(*sinks.Throttled)))
			assert.Equal(t, !c.throttled, errors.Is(r.write(events[7:]...), sinks.ErrTooLarge))
			assert.EqualValues(t, 7, r.sink.shortened.Load())

			require.NoError(t, r.write(events[7:]...))
			assert.Equal(t, sinktest.IDs(events), r.IDs())
			assert.EqualValues(t, 10, r.sink.shortened.Load())
		})
	}
}

func TestCheckSaysWhatItProvedAndShipsNothing(t *testing.T) {
	for name, c := range map[string]struct {
		changes      []string
		fault        http.HandlerFunc
		found, wrong string
		warns        bool
	}{
		"all right":     {found: "stream Custom-AvePointAudit_CL took a call with no rows"},
		"empty refused": {fault: azure.Refuse(400, "InvalidRequest"), wrong: "the rule, stream and role are not proved", warns: true},
		"wrong secret":  {changes: []string{"hush", "rush"}, wrong: "client_secret"},
		"wrong cloud":   {changes: []string{"}", ", cloud: china}"}, wrong: "invalid_scope"},
		"wrong rule":    {changes: []string{"dcr-0", "dcr-1"}, wrong: "rule_id"},
		"wrong stream":  {changes: []string{"}", ", stream: Custom-Other}"}, wrong: "streamDeclarations"},
		"no role":       {fault: azure.Refuse(403, "OperationFailed"), wrong: "Monitoring Metrics Publisher"},
		"not Azure":     {fault: azure.Refuse(400, ""), wrong: "400"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c.changes...)
			r.FailCalls(c.fault)
			found, err := r.sink.Check(t.Context())
			if c.wrong != "" {
				require.ErrorContains(t, err, c.wrong)
			} else {
				require.NoError(t, err)
				assert.Contains(t, found, c.found)
			}
			_, warns := errors.AsType[*sinks.Warning](err)
			assert.Equal(t, c.warns, warns)
			assert.NotContains(t, fmt.Sprint(found, err), azure.TokenPrefix)
			assert.Empty(t, r.Rows())
		})
	}
}
