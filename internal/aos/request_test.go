package aos

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
)

func TestPageThatFailsGetsItsAttemptsWhateverTheRetryBudget(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		fault    simulator.Fault
		requests int
	}{
		"500":              {simulator.Status(http.StatusInternalServerError), 3},
		"503":              {simulator.Status(http.StatusServiceUnavailable), 3},
		"504":              {simulator.Status(http.StatusGatewayTimeout), 3},
		"broken JSON":      {simulator.Truncated(), 3},
		"bad escape":       {simulator.BadEscape(), 3},
		"cut off":          {simulator.CutOff(), 3},
		"error under 200":  {simulator.ErrorUnder200(simulator.AsEmpty), 3},
		"too many records": {simulator.EmptyRecords(MaxPageRecords + 1), 1},
		"too deep":         {simulator.Body(http.StatusOK, `{"data":[`+strings.Repeat("[", 1001)), 1},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for _, budget := range []time.Duration{0, time.Hour} {
				r := newRig(t, always(simulator.AuditAPI, c.fault))
				_, err := r.read(3, budget)
				assert.Equal(t, PageFailed, KindOf(err), "%v", err)
				assert.Equal(t, c.requests, r.requests())

				_, err = r.read(0, 0)
				assert.Equal(t, QueryFailed, KindOf(err), "without attempts: %v", err)
			}
		})
	}
}

func TestWhatIsNoFaultOfThePageIsNotPageFailed(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		endpoint simulator.Endpoint
		fault    simulator.Fault
		want     Kind
		pause    time.Duration
	}{
		"429":               {simulator.AuditAPI, simulator.Status(http.StatusTooManyRequests), Throttled, 0},
		"429 with a pause":  {simulator.AuditAPI, simulator.RetryAfterSeconds(http.StatusTooManyRequests, 1200), Throttled, 20 * time.Minute},
		"503 with a date":   {simulator.AuditAPI, simulator.RetryAfterDate(http.StatusServiceUnavailable, 20*time.Minute), Throttled, 20 * time.Minute},
		"token service 429": {simulator.TokenService, simulator.RetryAfterSeconds(http.StatusTooManyRequests, 1200), Throttled, 20 * time.Minute},
		"token service 500": {simulator.TokenService, simulator.Status(http.StatusInternalServerError), TenantFailed, 0},
		"401":               {simulator.AuditAPI, simulator.Status(http.StatusUnauthorized), TenantFailed, 0},
		"403":               {simulator.AuditAPI, simulator.Status(http.StatusForbidden), TenantFailed, 0},
		"400":               {simulator.AuditAPI, simulator.Status(http.StatusBadRequest), QueryFailed, 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, always(c.endpoint, c.fault))
			r.api.MoveClock(-365 * 24 * time.Hour)

			_, err := r.read(1, 300*time.Millisecond)

			assert.Equal(t, c.want, KindOf(err), "%v", err)
			at, named := RetryAt(err)
			if assert.Equal(t, c.pause > 0, named) && named {
				assert.InDelta(t, c.pause.Minutes(), time.Until(at).Minutes(), 2)
				assert.NotEqual(t, at, at.Round(0), "it has a monotonic reading")
			}
		})
	}
}

func TestServerThatIsGoneFailsTheTenant(t *testing.T) {
	t.Parallel()
	r := newRig(t, simulator.Behaviour{})
	_, err := r.read(1, 0)
	require.NoError(t, err)
	r.api.Close()

	_, err = r.read(2, 200*time.Millisecond)

	assert.Equal(t, TenantFailed, KindOf(err), "%v", err)
}

func TestThrottlingIsSatOutAndCostsNoAttempt(t *testing.T) {
	t.Parallel()
	r := newRig(t, simulator.Behaviour{})
	r.api.Script(simulator.AuditAPI, simulator.Status(http.StatusTooManyRequests), simulator.RetryAfterSeconds(http.StatusServiceUnavailable, 1))

	pages, err := r.read(1, time.Minute)

	require.NoError(t, err)
	assert.Equal(t, 10, countRecords(pages))
	requests := r.api.Requests(simulator.AuditAPI)
	assert.GreaterOrEqual(t, requests[2].Received.Sub(requests[1].Received), time.Second)
}

func TestNothingIsAskedDuringAPause(t *testing.T) {
	t.Parallel()
	r := newRig(t, simulator.Behaviour{PageSize: 2, Quota: simulator.Quota{Requests: 3, Pause: time.Hour}})

	pages, err := r.read(2, time.Minute)
	assert.Len(t, pages, 3)
	assert.ErrorContains(t, err, "429")
	_, err = r.read(2, time.Minute)

	assert.Equal(t, Throttled, KindOf(err))
	assert.Equal(t, 4, r.requests())
}

func TestPauseUntilADateGoesByTheLastClockHeard(t *testing.T) {
	t.Parallel()
	r := newRig(t, simulator.Behaviour{})
	r.api.SetClock(noon)
	pages, err := r.read(1, 0)
	require.NoError(t, err)
	assert.True(t, pages[0].ClockKnown)
	assert.WithinDuration(t, noon, pages[0].ServerTime, time.Minute)

	r.api.SetBehaviour(simulator.Behaviour{NoDate: true})
	pages, err = r.read(1, 0)
	require.NoError(t, err)
	assert.False(t, pages[0].ClockKnown)

	r.api.Script(simulator.AuditAPI, simulator.RetryAfterDate(http.StatusTooManyRequests, 20*time.Minute))
	_, err = r.read(1, 0)
	at, _ := RetryAt(err)
	assert.InDelta(t, 20, time.Until(at).Minutes(), 2)
}

func TestRetriesAreAnnouncedOnceForEachTrouble(t *testing.T) {
	t.Parallel()
	r := newRig(t, simulator.Behaviour{})
	_, err := r.read(0, time.Minute)
	require.NoError(t, err)
	assert.Zero(t, r.logs.Len())
	unavailable := simulator.Status(http.StatusServiceUnavailable)
	r.api.Script(simulator.AuditAPI, unavailable, unavailable, simulator.Truncated())

	_, err = r.read(5, time.Minute)

	require.NoError(t, err)
	said := r.logs.FilterMessageSnippet("is being retried").All()
	require.Len(t, said, 2)
	assert.Contains(t, said[0].ContextMap()["error"], "503")
	assert.Contains(t, said[1].ContextMap()["error"], "JSON")
}

func TestTokenReplyIsReadInAnyDress(t *testing.T) {
	t.Parallel()
	for _, behaviour := range []simulator.Behaviour{{TokenBOM: true}, {TokenAsText: true}, {TokenBOM: true, TokenAsText: true}} {
		r := newRig(t, behaviour)
		r.api.Script(simulator.TokenService, simulator.Body(http.StatusBadRequest, `{"error":"invalid_scope"}`))

		_, err := r.read(1, 0)
		require.ErrorContains(t, err, "invalid_scope; grant the app")
		for range 2 {
			_, err = r.read(1, 0)
			require.NoError(t, err)
		}
		assert.Equal(t, 2, r.api.RequestCount(simulator.TokenService), "the token is kept")
	}
}

func TestRefusalKeepsItsReason(t *testing.T) {
	t.Parallel()
	for body, want := range map[string]string{
		`{"error":"too wide"}`:   "too wide",
		`{"Message":"too wide"}`: "too wide",
		"\ufeff" + `{"error":"","message":"too wide","errors":null}`:                  "too wide",
		`{"message":"refused","errors":[{"message":"too wide"},{"message":"early"}]}`: "refused; too wide; early",
		`{"message":"too wide","errors":["too wide"]}`:                                "too wide",
		`{"error":{"code":"E1","message":"too wide"}}`:                                "too wide",
		`{"title":"refused","errors":{"endTime":["too wide"]}}`:                       `refused; {"endTime":["too wide"]}`,
		`{"message":"bad\n` + simulator.DefaultClientSecret + `"}`:                    "bad [",
	} {
		for _, endpoint := range []simulator.Endpoint{simulator.AuditAPI, simulator.TokenService} {
			_, err := newRig(t, always(endpoint, simulator.Body(http.StatusBadRequest, body))).read(1, 0)
			require.ErrorContains(t, err, "400 Bad Request: "+want)
			assert.NotContains(t, err.Error(), simulator.DefaultClientSecret)
		}
	}
}
