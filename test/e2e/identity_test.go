package e2e_test

import (
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func copies(record simulator.Record, count int) []simulator.Record {
	return slices.Repeat([]simulator.Record{record}, count)
}

func idsOf(events []harness.Event) []string {
	ids := make([]string, len(events))
	for i, event := range events {
		ids[i] = event.ID
	}
	return ids
}

func TestOnlyTheCopiesBeyondThoseShippedAreNew(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	identical := recordAt(rig.Ago(time.Minute), "identical")

	rig.API.Add(copies(identical, 2)...)
	assert.Equal(t, 2, rig.Once().New())
	rig.API.Add(copies(identical, 3)...)
	assert.Equal(t, 3, rig.Once().New())

	// An answer with fewer copies must not lower the count.
	rig.API.SetBehaviour(simulator.Behaviour{Intercept: always(simulator.AuditAPI,
		simulator.Body(200, `{"data":[`+string(identical.JSON)+`]}`))})
	assert.Zero(t, rig.Once().New())
	rig.API.SetBehaviour(simulator.Behaviour{})
	assert.Zero(t, rig.Once().New())
	rig.RequireAllShipped()
}

func TestAnotherSpellingIsTheSameRecord(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]simulator.Behaviour{
		"member order": {ShuffleMembers: true},
		"no nulls":     {OmitNulls: true},
		"escapes":      {EscapeNonASCII: true},
		"white space":  {Indent: true},
	}, func(t *testing.T, behaviour simulator.Behaviour) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.Populate(1, 100)
		rig.Once()

		rig.API.SetBehaviour(behaviour)

		requireSteady(t, rig)
		rig.RequireAllShipped()
	})
}

func TestWhatMakesARecordNew(t *testing.T) {
	t.Parallel()
	type change struct {
		before, after string
		isNew         bool
	}
	inParallel(t, map[string]change{
		"order at depth":     {`[{"a":1,"b":{"c":2,"d":3}}]`, `[{"b":{"d":3,"c":2},"a":1}]`, false},
		"escapes at depth":   {`{"é":"/😀\n"}`, `{"\u00e9":"\/\ud83d\uDE00\u000A"}`, false},
		"another value":      {`"Running"`, `"Finished"`, true},
		"number spelling":    {`1`, `1.0`, true},
		"beyond a float":     {`9007199254740992`, `9007199254740993`, true},
		"order of an array":  {`[1,2]`, `[2,1]`, true},
		"null at depth":      {`{"a":null}`, `{}`, true},
		"the word null":      {`null`, `"null"`, true},
		"one lone surrogate": {`"\ud800"`, `"\ud801"`, true},
	}, func(t *testing.T, c change) {
		rig := harness.New(t, simulator.Behaviour{})
		base := recordAt(rig.Ago(time.Minute), "edited")
		before, after := base.With("additionalDetails", c.before), base.With("additionalDetails", c.after)
		rig.API.Add(before)
		rig.Once()

		rig.API.Script(simulator.AuditAPI, simulator.Body(200, `{"data":[`+string(after.JSON)+`]}`))
		rig.Once()

		if c.isNew {
			rig.RequireShipped(before, after)
		} else {
			rig.RequireShipped(before)
		}
	})
}

func TestTwoInstancesGiveTheSameIDs(t *testing.T) {
	t.Parallel()
	primary := harness.New(t, simulator.Behaviour{})
	standby := harness.NewFor(t, primary.API)
	standby.Tenant().Start = "27d"
	standby.Tenant().Name, standby.Tenant().ID = "another-name", primary.Tenant().Name
	primary.API.Add(primary.Populate(2, 100)[:10]...)

	primary.Once()
	primary.API.SetBehaviour(simulator.Behaviour{PageSize: 7, Order: simulator.Unordered, ShuffleMembers: true, OmitNulls: true})
	standby.Once()

	primary.RequireAllShipped()
	assert.ElementsMatch(t, idsOf(primary.Events()), idsOf(standby.Events()))
}

func TestTenantIDKeysTheIDsAndTheState(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	records := rig.Populate(3, 20)
	rig.Once()

	rig.Tenant().Name, rig.Tenant().ID = "renamed", "contoso"
	assert.Len(t, rig.RequestsDuring(func() { rig.Once() }), 1)
	requireSteady(t, rig)

	rig.Tenant().ID = "renamed"
	rig.Once()
	rig.RequireShipped(slices.Concat(records, records)...)
}

func TestIdenticalRecordsOnDifferentPagesAreConfirmed(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]int{"the second fits a page": 4, "the second needs pages too": 1}, func(t *testing.T, pageSize int) {
		rig := harness.New(t, simulator.Behaviour{PageSize: pageSize})
		oneWindow(rig, 3)
		second := rig.Ago(time.Minute)
		rig.API.Add(copies(recordAt(second.Add(time.Second/2), "identical"), 3)...)

		requests := rig.RequestsDuring(func() { rig.Once() })

		rig.RequireAllShipped()
		assert.NotEmpty(t, where(requests, func(r simulator.Request) bool {
			return r.Start.Equal(second.Add(-margin)) && r.End.Equal(second.Add(time.Second+margin))
		}), "no request for just that second")
	})
}

func TestFirstCountStandsWhereItCannotBeConfirmed(t *testing.T) {
	t.Parallel()
	type spoiler func(simulator.Record) simulator.Record
	inParallel(t, map[string]spoiler{
		"no time to ask for": func(r simulator.Record) simulator.Record { return r.WithTime(simulator.MissingTime) },
		"the answer lacks it": func(r simulator.Record) simulator.Record {
			r.At = r.At.Add(time.Minute)
			return r
		},
	}, func(t *testing.T, spoil spoiler) {
		rig := harness.New(t, simulator.Behaviour{PageSize: 2})
		oneWindow(rig, 1)
		rig.API.Add(copies(spoil(recordAt(rig.Ago(10*time.Minute), "identical")), 4)...)

		rig.Once()

		rig.RequireAllShipped()
	})
}

func TestShiftedPagesNeitherDoubleNorSkip(t *testing.T) {
	t.Parallel()
	type shift struct {
		order    simulator.Order
		arrivals int64
	}
	inParallel(t, map[string]shift{
		"oldest first":            {simulator.OldestFirst, 1},
		"newest first":            {simulator.NewestFirst, 1},
		"again within the halves": {simulator.OldestFirst, 3},
	}, func(t *testing.T, c shift) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.Tenant().Concurrency = 1
		rig.API.Add(series(rig.Ago(longAgo), 30)...)
		// Each arrival lands on the page that was just read. It is skipped, and
		// pushes that page's last record onto the next.
		var arrived atomic.Int64
		arrive := func() {
			offset := time.Duration(arrived.Add(1)) * time.Second
			if c.order == simulator.NewestFirst {
				offset += 28 * time.Minute
			}
			rig.API.Add(recordAt(rig.Ago(longAgo).Add(offset), "between two pages"))
		}
		rig.API.SetBehaviour(simulator.Behaviour{
			PageSize: 8, Order: c.order, OffsetPaging: true, Intercept: beforePage(2, c.arrivals, arrive),
		})

		rig.Once()

		require.Equal(t, c.arrivals, arrived.Load())
		rig.RequireAllShipped()
	})
}

func TestShiftedTimelessRecordIsNotDoubledAndHidesNoOther(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Tenant().Concurrency = 1
	records := series(rig.Ago(longAgo), 3)
	records[1] = records[1].WithTime(simulator.NullTime)
	rig.API.Add(records...)
	rig.API.SetBehaviour(simulator.Behaviour{PageSize: 2, OffsetPaging: true, Intercept: beforePage(2, 1, func() {
		rig.API.Add(recordAt(rig.Ago(longAgo).Add(time.Second), "between two pages"))
	})})

	rig.Once()

	require.Len(t, rig.API.Records(), 4)
	rig.RequireAllShipped()
}

func TestIdenticalUndatedRecordsFromDifferentQueriesCountAsOne(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	early := recordAt(rig.Ago(longAgo), "identical").WithTime(simulator.MissingTime)
	late := recordAt(rig.Ago(day), "identical").WithTime(simulator.MissingTime)
	rig.API.Add(early, late)

	rig.Once()

	rig.RequireShipped(early)
}

func TestFingerprintsAreKeptForGood(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	from, to := rig.Ago(1000*day), rig.Ago(980*day)
	rig.API.Add(simulator.Generate(4, 100, from, to)...)
	assert.Equal(t, 100, rig.Backfill(from, to).New())
	rig.Once()
	rig.Once("--sweep")

	assert.Zero(t, rig.Backfill(from.Add(-3*day), to.Add(day)).New())

	rig.RequireAllShipped()
}
