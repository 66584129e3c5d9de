package e2e_test

import (
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestPassingFaultsAreRetried(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]simulator.Fault{
		"429":                      simulator.Status(http.StatusTooManyRequests),
		"500":                      simulator.Status(http.StatusInternalServerError),
		"503":                      simulator.Status(http.StatusServiceUnavailable),
		"504":                      simulator.Status(http.StatusGatewayTimeout),
		"no answer":                simulator.Hang(),
		"half an answer":           simulator.HangInBody(),
		"dropped connection":       simulator.Disconnect(),
		"cut-off body":             simulator.CutOff(),
		"cut-off JSON":             simulator.Truncated(),
		"200 with HTML":            simulator.LoginPage(),
		"200 with nothing":         simulator.Body(http.StatusOK, ""),
		"200 with null":            simulator.Body(http.StatusOK, "null"),
		"200 with an array":        simulator.Body(http.StatusOK, "[]"),
		"200 with other members":   simulator.Body(http.StatusOK, `{"message":"busy"}`),
		"200 with data of no use":  simulator.Body(http.StatusOK, `{"data":"busy"}`),
		"200 with trailing rubble": simulator.Body(http.StatusOK, `{"data":[]}<html>`),
	}, func(t *testing.T, fault simulator.Fault) {
		rig := harness.New(t, simulator.Behaviour{PageSize: 5})
		oneWindow(rig, 20)
		rig.Tenant().Timeout = "500ms"
		rig.API.Script(simulator.AuditAPI, fault, nil, fault)

		rig.Once()

		rig.RequireAllShipped()
	})
}

func TestTokenServiceFaultsAreRetried(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]simulator.Fault{
		"429":             simulator.RetryAfterSeconds(http.StatusTooManyRequests, 0),
		"500":             simulator.Status(http.StatusInternalServerError),
		"no answer":       simulator.Hang(),
		"cut-off body":    simulator.CutOff(),
		"200 with HTML":   simulator.LoginPage(),
		"200 of no token": simulator.Body(http.StatusOK, "{}"),
	}, func(t *testing.T, fault simulator.Fault) {
		rig := harness.New(t, simulator.Behaviour{})
		oneWindow(rig, 5)
		rig.Tenant().Timeout = "500ms"
		rig.API.Script(simulator.TokenService, fault)

		rig.Once()

		rig.RequireAllShipped()
	})
}

func TestRetriesBackOff(t *testing.T) {
	t.Parallel()
	const failures = 5
	rig := harness.New(t, simulator.Behaviour{})
	oneWindow(rig, 5)
	rig.API.Script(simulator.AuditAPI, slices.Repeat([]simulator.Fault{simulator.Status(http.StatusBadGateway)}, failures)...)

	requests := rig.RequestsDuring(func() { rig.Once() })

	// Only lower bounds hold on a busy machine. The first pause is about 200 ms.
	require.Greater(t, len(requests), failures)
	assert.Greater(t, requests[1].Received.Sub(requests[0].Received), 50*time.Millisecond)
	assert.Greater(t, requests[failures].Received.Sub(requests[failures-1].Received), 400*time.Millisecond)
}

func TestRetryAfterPausesTheWholeTenant(t *testing.T) {
	t.Parallel()
	const pause = 2 * time.Second
	inParallel(t, map[string]simulator.Fault{
		"429 in seconds":  simulator.RetryAfterSeconds(http.StatusTooManyRequests, int(pause.Seconds())),
		"503 in seconds":  simulator.RetryAfterSeconds(http.StatusServiceUnavailable, int(pause.Seconds())),
		"429 with a date": simulator.RetryAfterDate(http.StatusTooManyRequests, pause),
		"503 with a date": simulator.RetryAfterDate(http.StatusServiceUnavailable, pause),
	}, func(t *testing.T, limit simulator.Fault) {
		// The other workers get their first pages midway through the pause, when
		// the program has long read the limit, and must not ask for the next.
		var first sync.Once
		var limited time.Time
		rig := harness.New(t, simulator.Behaviour{
			PageSize:  10,
			ClockSkew: -time.Minute, // A date is on the server's clock.
			Intercept: func(r simulator.Request) (fault simulator.Fault) {
				if r.Endpoint == simulator.AuditAPI {
					first.Do(func() { limited, fault = r.Received, limit })
					if fault == nil {
						<-time.After(time.Until(limited.Add(pause / 2)))
					}
				}
				return fault
			},
		})
		rig.Populate(1, 100)

		requests := rig.RequestsDuring(func() { rig.Once() })

		rig.RequireAllShipped()
		refusal := where(requests, func(r simulator.Request) bool { return r.Status != http.StatusOK })[0]
		early := where(requests, func(r simulator.Request) bool { return r.Received.Sub(refusal.Received) < pause })
		assert.LessOrEqual(t, len(early), 4, "more than one request for each worker")
		assert.Empty(t, where(early, func(r simulator.Request) bool { return r.Page > 1 }))
	})
}

func TestRefusedTokenIsReplaced(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	oneWindow(rig, 20)
	rig.API.SetBehaviour(simulator.Behaviour{PageSize: 5, Intercept: beforePage(2, 1, rig.API.RevokeTokens)})

	rig.Once()

	rig.RequireAllShipped()
	assert.Equal(t, 2, rig.API.RequestCount(simulator.TokenService))
}

func TestLasting401GetsOnlyOneFreshToken(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{Intercept: always(simulator.AuditAPI, simulator.Status(http.StatusUnauthorized))})
	oneWindow(rig, 0)

	summary := rig.Run("once", "--json").RequireExit(1).Summary()

	assert.Contains(t, summary.Tenants[0].Error, "401")
	assert.Equal(t, 2, rig.API.RequestCount(simulator.TokenService))
}

func TestTokensExpireDuringAPoll(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{PageSize: 2, TokenLifetime: time.Second, Latency: 150 * time.Millisecond})
	oneWindow(rig, 20)

	rig.Once()

	rig.RequireAllShipped()
	assert.Greater(t, rig.API.RequestCount(simulator.TokenService), 1)
}

func TestRefusalShowsTheIDThatTracesIt(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]simulator.Fault{
		"traceId":   simulator.Status(http.StatusBadRequest),
		"requestId": simulator.Body(http.StatusBadRequest, `{"requestId":"`+simulator.TraceIDPrefix+`","error":"no","statusCode":400}`),
	}, func(t *testing.T, fault simulator.Fault) {
		rig := harness.New(t, simulator.Behaviour{Intercept: always(simulator.AuditAPI, fault)})

		assert.Contains(t, failingOnce(t, rig).Summary().Tenants[0].Error, simulator.TraceIDPrefix)
	})
}
