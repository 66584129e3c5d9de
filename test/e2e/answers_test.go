package e2e_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"software.sslmate.com/src/go-pkcs12"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestErrorUnder200IsNoEmptyWindow(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]simulator.Absence{"empty data": simulator.AsEmpty, "null data": simulator.AsNull}, func(t *testing.T, data simulator.Absence) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.Populate(1, 100)
		rig.API.SetBehaviour(simulator.Behaviour{Intercept: when(func(r simulator.Request) bool {
			return r.Endpoint == simulator.AuditAPI && r.Start.Before(rig.Ago(7*day))
		}, simulator.ErrorUnder200(data))})

		assert.Contains(t, failingOnce(t, rig).Stdout, "the audit store is not available")

		rig.API.SetBehaviour(simulator.Behaviour{})
		rig.Once()
		rig.RequireAllShipped()
	})
}

func TestOddAnswersThatMeanNoHarm(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]simulator.Behaviour{
		"undocumented members":     {PageMembers: simulator.HarmlessMembers},
		"token with a BOM":         {TokenBOM: true},
		"token as text":            {TokenAsText: true},
		"link without the prefix":  {Link: simulator.UnprefixedLink},
		"escaped token for a link": {Link: simulator.EscapedTokenLink},
		"raw token for a link":     {Link: simulator.RawTokenLink},
		"token in a member":        {Link: simulator.TokenMember},
	}, func(t *testing.T, behaviour simulator.Behaviour) {
		rig := harness.New(t, behaviour)
		rig.Populate(1, 1750)
		rig.API.Add(harness.Crowd(rig.Ago(longAgo), 250)...) // No window is so small that this fits on a page.

		rig.Once("--retry-for", "1s")

		rig.RequireAllShipped()
	})
}

func TestMoreInAnUnknownWayIsNotSuccess(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{Link: simulator.UnknownLink})
	oneWindow(rig, 0)
	rig.API.Add(harness.Crowd(rig.Ago(time.Minute), 101)...)

	assert.Contains(t, failingOnce(t, rig).Stdout, "continuationToken")
}

func TestReasonInMessageOrErrorsIsShown(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]simulator.ErrorForm{"message": simulator.InMessage, "errors": simulator.InErrors}, func(t *testing.T, form simulator.ErrorForm) {
		rig := harness.New(t, simulator.Behaviour{Errors: form, Intercept: always(simulator.AuditAPI, simulator.EchoCredentials(http.StatusBadRequest))})

		assert.Contains(t, failingOnce(t, rig).Stdout, "400 Bad Request: cannot process")
	})
}

func TestPageOfAMillionEmptyRecordsIsRefused(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{Intercept: always(simulator.AuditAPI, simulator.EmptyRecords(1_000_000))})
	oneWindow(rig, 0)

	assert.Contains(t, failingOnce(t, rig).Stdout, "limit of 100000 records")
	assert.Empty(t, rig.Events())
}

func TestOutageIsToldAtOnce(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{Intercept: always(simulator.AuditAPI, simulator.Status(http.StatusServiceUnavailable))})
	rig.Config.Log.Level = ""

	once := rig.Start("once", "--retry-for", "1h")

	once.AwaitLog("is being retried")
	assert.Regexp(t, `is being retried.*contoso.*503 Service Unavailable`, once.Stderr())
	once.Kill()
}

func TestCertificateWorksOnAClockThatIsFarOff(t *testing.T) {
	t.Parallel()
	key, certificate := newAppCertificate(t, 3*365*day)
	pfx, err := pkcs12.Modern.Encode(key, certificate, nil, "")
	require.NoError(t, err)
	inParallel(t, map[string]time.Duration{"8 hours slow": 8 * time.Hour, "a year fast": -365 * day}, func(t *testing.T, skew time.Duration) {
		rig := harness.NewFor(t, harness.StartAPI(t, simulator.Options{Certificate: certificate, Behaviour: simulator.Behaviour{ClockSkew: skew}}))
		rig.Tenant().ClientSecret, rig.Tenant().CertificateFile = "", rig.WriteFile("app.pfx", pfx)

		assert.Regexp(t, `warning +tenant.*got a token.*clock is`, rig.Run("check").RequireExit(0).Stdout)
	})
}
