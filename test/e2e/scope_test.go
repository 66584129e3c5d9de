package e2e_test

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestEachFilterValueGetsItsOwnRequest(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{PageSize: 10, FirstFilterValueOnly: true})
	products, locations := []string{"Portal", "Office365Backup", "VDR"}, []string{"NAM", "EUR"}
	rig.Tenant().Products, rig.Tenant().GeoLocations = products, locations
	records := rig.Populate(1, 600)

	for _, request := range rig.RequestsDuring(func() { rig.Once() }) {
		require.Len(t, request.Products, 1)
		require.Len(t, request.GeoLocations, 1)
	}

	rig.RequireShipped(where(records, func(r simulator.Record) bool {
		return slices.Contains(products, r.Product) && slices.Contains(locations, r.GeoLocation)
	})...)
}

func TestUnknownFilterValueEarnsAWarning(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Log.Level = "warn"
	rig.Tenant().Products = []string{"NextYearsProduct"}
	record := recordAt(rig.Ago(day), "from a new product")
	record.Product = "NextYearsProduct"
	rig.API.Add(record)

	assert.Contains(t, rig.Run("once").RequireExit(0).Stderr, "NextYearsProduct")

	rig.RequireAllShipped()
}

func TestWiderScopeCollectsAgainFromStart(t *testing.T) {
	t.Parallel()
	type change func(*testing.T, *harness.Rig)
	inParallel(t, map[string]change{
		"another product":    func(_ *testing.T, rig *harness.Rig) { rig.Tenant().Products = []string{"Portal", "VDR"} },
		"no product filter":  func(_ *testing.T, rig *harness.Rig) { rig.Tenant().Products = nil },
		"another location":   func(_ *testing.T, rig *harness.Rig) { rig.Tenant().GeoLocations = []string{"NAM", "EUR"} },
		"no location filter": func(_ *testing.T, rig *harness.Rig) { rig.Tenant().GeoLocations = nil },
		"earlier start":      func(_ *testing.T, rig *harness.Rig) { rig.Tenant().Start = "25d" },
		"another client id":  func(_ *testing.T, rig *harness.Rig) { rig.Tenant().ClientID = "another-app" },
		"another API URL": func(t *testing.T, rig *harness.Rig) {
			records := rig.API.Records()
			rig.API = harness.StartAPI(t, simulator.Options{})
			rig.API.Add(records...)
			rig.Tenant().APIURL, rig.Tenant().TokenURL = rig.API.URL(), rig.API.TokenURL()
		},
	}, func(t *testing.T, widen change) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.Tenant().Products, rig.Tenant().GeoLocations = []string{"Portal"}, []string{"NAM"}
		rig.Populate(2, 300)
		rig.Once()
		unseen := recordAt(rig.Ago(harness.History), "found only by starting over")
		unseen.GeoLocation = "NAM"
		rig.API.Add(unseen)

		widen(t, rig)
		rig.Once()

		passes := func(filter []string, value string) bool { return filter == nil || slices.Contains(filter, value) }
		rig.RequireShipped(where(rig.API.Records(), func(r simulator.Record) bool {
			return passes(rig.Tenant().Products, r.Product) && passes(rig.Tenant().GeoLocations, r.GeoLocation)
		})...)
	})
}

func TestFilterThatComesBackIsCollectedAgain(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Once()

	rig.Tenant().Products = []string{"VDR"}
	assertFromMark(t, pollStart(t, rig), time.Hour, rig.Now, time.Now())

	rig.Tenant().Products = nil
	assert.Equal(t, rig.Ago(harness.History+margin), pollStart(t, rig))
}

func TestRelativeStartIsFixedAtTheFirstRunAndWhenItChanges(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{Intercept: always(simulator.AuditAPI, simulator.Status(http.StatusForbidden))})
	rig.Tenant().Start = "10m"
	fixed := earliestStart(t, rig.RequestsDuring(func() { failingOnce(t, rig) }))
	firstEnded := time.Now()
	assertFromMark(t, fixed, 10*time.Minute, rig.Now, firstEnded)
	harness.Await(t, "ten minutes ago is another second", func() bool { return time.Since(firstEnded) > time.Second })

	rig.API.SetBehaviour(simulator.Behaviour{})
	assert.Equal(t, fixed, pollStart(t, rig))

	rig.Tenant().Start = "20m"
	changed := time.Now()
	assertFromMark(t, pollStart(t, rig), 20*time.Minute, changed, time.Now())
}

func TestFirstRunSaysWhereItStartsAndHowToGetMore(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Log.Level = ""

	first, second := rig.Run("once").RequireExit(0), rig.Run("once").RequireExit(0)

	assert.Contains(t, first.Stderr, rig.Ago(harness.History).Format(time.DateOnly))
	assert.Contains(t, first.Stderr, "backfill")
	assert.NotContains(t, second.Stderr, "backfill")
}
