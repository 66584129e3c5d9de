package e2e_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestEveryFormOfPagingShipsEachRecordOnce(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]simulator.Behaviour{
		"oldest first":              {PageSize: 20},
		"newest first":              {PageSize: 20, Order: simulator.NewestFirst},
		"no order":                  {PageSize: 20, Order: simulator.Unordered},
		"one record a page":         {PageSize: 1},
		"offsets":                   {PageSize: 20, OffsetPaging: true},
		"empty pages with a link":   {PageSize: 20, EmptyPageEvery: 2},
		"pages with null data":      {PageSize: 20, EmptyPageEvery: 3, EmptyData: simulator.AsNull},
		"pages without data":        {PageSize: 20, EmptyPageEvery: 3, EmptyData: simulator.AsMissing},
		"last link empty":           {PageSize: 20, LastLink: simulator.AsEmpty},
		"last link missing":         {PageSize: 20, LastLink: simulator.AsMissing},
		"link from the root":        {PageSize: 20, Link: simulator.RootedLink},
		"relative link":             {PageSize: 20, Link: simulator.RelativeLink},
		"link of a query alone":     {PageSize: 20, Link: simulator.QueryLink},
		"link of a skipToken alone": {PageSize: 20, BareLinks: true},
		"link that drops TLS":       {PageSize: 20, Link: simulator.PlainHTTPLink},
	}, func(t *testing.T, behaviour simulator.Behaviour) {
		rig := harness.NewFor(t, harness.StartAPI(t, simulator.Options{TLS: true, Behaviour: behaviour}))
		rig.Populate(1, 200)

		rig.Once()

		requireSteady(t, rig)
		rig.RequireAllShipped()
	})
}

func TestPageOfManyThousands(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{PageSize: 10_000})
	rig.API.Add(simulator.Generate(2, 6000, rig.Ago(time.Hour), rig.Now)...)

	rig.Once()

	rig.RequireAllShipped()
}

func TestEmptyObjectIsAnEmptyPage(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{LastLink: simulator.AsMissing, EmptyData: simulator.AsMissing})
	rig.API.Add(recordAt(rig.Ago(longAgo), "alone"))

	rig.Once("--retry-for", "1s")

	rig.RequireAllShipped()
}

func TestLinkToAnotherOriginIsSentToTheConfiguredOne(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{PageSize: 10, LinkOrigin: decoy(t) + "/internal"})
	rig.Populate(3, 100)

	rig.Once()

	rig.RequireAllShipped()
}

func TestRedirectIsNotFollowed(t *testing.T) {
	t.Parallel()
	type redirect struct {
		endpoint simulator.Endpoint
		status   int
	}
	inParallel(t, map[string]redirect{
		"API 302":           {simulator.AuditAPI, http.StatusFound},
		"API 307":           {simulator.AuditAPI, http.StatusTemporaryRedirect},
		"token service 307": {simulator.TokenService, http.StatusTemporaryRedirect},
	}, func(t *testing.T, c redirect) {
		rig := harness.New(t, simulator.Behaviour{Intercept: always(c.endpoint, simulator.Redirect(c.status, decoy(t)))})

		assert.NotEmpty(t, failingOnce(t, rig).Summary().Tenants[0].Error)
	})
}

func TestQueryThatNeverEndsFailsItsWindow(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]simulator.Fault{
		"the same link again":    simulator.RepeatedLink(),
		"pages with nothing new": simulator.EndlessPages(),
	}, func(t *testing.T, fault simulator.Fault) {
		rig := harness.New(t, simulator.Behaviour{PageSize: 2, Intercept: always(simulator.AuditAPI, fault)})
		oneWindow(rig, 10)
		rig.Tenant().Lookback = "1s"

		assert.NotEmpty(t, failingOnce(t, rig).Summary().Tenants[0].Error)

		rig.API.SetBehaviour(simulator.Behaviour{})
		rig.Once()
		rig.RequireAllShipped()
	})
}

func TestLongQueryOverShippedRecordsIsNotEndless(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Tenant().Concurrency = 1
	rig.API.Add(series(rig.Ago(day), 1100)...)
	rig.Once()

	rig.API.SetBehaviour(simulator.Behaviour{PageSize: 1})

	requireSteady(t, rig)
}

func TestRefusedSkipTokenRestartsItsWindow(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	oneWindow(rig, 20)
	rig.API.Add(rig.API.Records()[0]) // A restart must not count identical records again.
	rig.API.SetBehaviour(simulator.Behaviour{PageSize: 5, Intercept: beforePage(2, 1, rig.API.ExpireSkipTokens)})

	requests := rig.RequestsDuring(func() { rig.Once() })

	require.NotEmpty(t, where(requests, func(r simulator.Request) bool { return r.Status == http.StatusBadRequest }))
	rig.RequireAllShipped()
}

func TestPagesAreCommittedAsTheyCome(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{
		PageSize:  10,
		Intercept: when(func(r simulator.Request) bool { return r.Page == 3 }, simulator.Hang()),
	})
	oneWindow(rig, 50)

	daemon := rig.Start("run")

	daemon.Await("two pages are in the file", func() bool { return rig.LineCount(harness.OutputFile) >= 20 })
	rig.RequireShipped(rig.API.Records()[:20]...)
}
