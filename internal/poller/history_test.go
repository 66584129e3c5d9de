package poller

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos"
	"auditshipper/internal/coverage"
	"auditshipper/test/harness"
)

var (
	histories = flag.Uint64("histories", harness.Repeats[uint64](60, 1000), "how many histories TestHistories tries")
	firstSeed = flag.Uint64("seed", 1, "the seed of the first")
)

// TestHistories puts tenants through seeded lives under every quirk. A seed fixes
// all of a history with one worker; with more, timing has a say.
func TestHistories(t *testing.T) {
	const shards = 4
	for shard := range uint64(shards) {
		t.Run(fmt.Sprint(shard), func(t *testing.T) {
			t.Parallel()
			store := openStore(t)
			for i := shard; i < *histories; i += shards {
				h := history{rig: newRigIn(t, store, *firstSeed+i), tooLate: map[uint64]bool{}}
				h.run()
			}
		})
	}
}

type history struct {
	*rig
	// lasting is how the API works for good.
	lasting quirks
	// fooled is whether the API may have answered 200 and hidden records.
	fooled bool
	// original is the serial of the last record that was there from the beginning.
	original uint64
	// tooLate holds the serials of the later ones that were too late for the lookback.
	tooLate map[uint64]bool
	mark    time.Time
}

func (h *history) oneIn(n int) bool { return h.dice.IntN(n) == 0 }

func (h *history) within(d time.Duration) time.Duration {
	return time.Duration(h.dice.Int64N(int64(d)))
}

func (h *history) run() {
	h.populate()
	for range 2 + h.dice.IntN(6) {
		h.live()
	}

	// Polls alone must get all that came in time: a sweep would hide their faults.
	h.quirks, h.hostAhead = h.lasting, 0
	h.tenant.SweepSchedule = yearly
	h.untilOnlyGaps(false)
	gaps := h.state().Gaps.Ranges()
	for _, e := range h.lost() {
		require.True(h.t, h.tooLate[e.serial] || h.fooled || gaps.Holds(e.at), "%s: polls lost %+v", h.tenant.Name, e)
	}
	// This history is short enough for one sweep to count all its settled days again.
	h.untilOnlyGaps(true)
	h.requireShippedOrInAGap()

	// Once the API behaves, the gaps close and every day settles.
	h.quirks = quirks{healed: true, version: h.version}
	h.untilOnlyGaps(true)
	h.requireAllShipped()
	require.Empty(h.t, h.state().OpenGaps(), h.tenant.Name)
	last := h.now
	h.now = h.now.Add(8 * day)
	// This sweep may raise a count that a gap has kept low, or miss a record that was removed.
	if problem := h.sweepDespiteProblems(); problem != nil {
		require.NotEmpty(h.t, h.removed, "%s: %v", h.tenant.Name, problem)
		h.accept()
	}
	require.Zero(h.t, h.sweep().New, h.tenant.Name)
	require.True(h.t, h.state().Settled.Covers(Range{From: ago(20 * day), To: last}), "%s: %v", h.tenant.Name, h.state().Settled)
	h.requireTrueSettlements()
}

// untilOnlyGaps allows for a second poll, since the minute that tells a fault from an outage may fail too.
func (h *history) untilOnlyGaps(sweep bool) {
	h.untilDone(3, func() (Counts, error) {
		h.now = h.now.Add(5 * time.Minute)
		counts, err := h.tryOnce(sweep)
		if _, gaps := errors.AsType[*Problem](err); gaps {
			err = nil
		}
		return counts, err
	})
}

func (h *history) populate() {
	h.lasting = quirks{
		pageSize: []int{1, 2, 3, 5, 10, 20, 50}[h.dice.IntN(7)], order: order(h.dice.IntN(3)), ties: ties(h.dice.IntN(3)),
		openStart: h.oneIn(2), openEnd: h.oneIn(2),
	}
	if h.lasting.ties == tiesByOffset {
		// Two records that swap places between two pages look just like identical ones: see someEntries.
		h.lasting.pageSize = max(h.lasting.pageSize, 5)
	}
	if h.oneIn(5) {
		h.tenant.Products = []string{"Portal", "VDR"}
	}
	if h.oneIn(4) && h.lasting.ties != tiesByOffset {
		h.tenant.API.Concurrency = 3
	}
	h.add(entryAt(ago(time.Minute), "a canary"))
	for range 5 + h.dice.IntN(25) {
		h.add(h.someEntries(ago(20 * day).Add(h.within(20*day - time.Minute)))...)
	}
	if h.oneIn(8) {
		limit := SmallestCap + h.dice.IntN(200)
		h.lasting.pageSize = 20 + h.dice.IntN(80)
		if h.oneIn(2) {
			h.lasting.capAt = limit
		} else {
			h.lasting.productCap = limit
		}
		from := ago(19 * day).Add(h.within(15 * day))
		h.spread(from, from.Add(time.Minute+h.within(3*day)), limit+h.dice.IntN(2*limit))
	}
	h.original = h.serials
}

// someEntries makes a record, identical records, or a busy second.
func (h *history) someEntries(at time.Time) (entries []entry) {
	e := entryAt(at, fmt.Sprint("name ", h.dice.Uint32()))
	if h.oneIn(3) {
		e.product = "VDR"
	}
	switch h.dice.IntN(40) {
	case 0:
		e.printed = time.Time{}
	case 1:
		e.printed = time.Unix(h.dice.Int64N(1000), 0).UTC()
	case 2:
		e.poison = true
	case 3, 4:
		e.at = e.printed
	case 5, 6, 7, 8:
		return slices.Repeat([]entry{e}, 2+h.dice.IntN(3))
	case 9, 10, 11:
		if h.lasting.ties == tiesByOffset && h.now.Sub(at) < time.Minute {
			break // It could not have all its neighbours.
		}
		names := 1 + h.dice.IntN(40)
		for range 2 + h.dice.IntN(14) {
			e.name = fmt.Sprint("tie ", h.dice.IntN(names))
			entries = append(entries, e)
		}
		// Where nothing can move the breaks, no client can tell a fixed order from one by the offset.
		for i := 0; h.lasting.ties == tiesByOffset && i < 4; i++ {
			for _, side := range []int{-1, 1} {
				neighbour := entryAt(at.Add(time.Duration(side*(3+5*i*i))*time.Second), fmt.Sprint("neighbour ", h.dice.Uint32()))
				neighbour.product = e.product
				if neighbour.at.Before(h.now) && neighbour.at.After(ago(20*day)) {
					entries = append(entries, neighbour)
				}
			}
		}
		return entries
	}
	return []entry{e}
}

// arrive adds records that are fresh, or late by less than a sweep's range.
func (h *history) arrive() {
	at := h.now.Add(-time.Second - h.within([]time.Duration{time.Minute, time.Hour, 6 * day}[h.dice.IntN(3)]))
	first := h.serials + 1
	h.add(h.someEntries(at)...)
	for serial := first; serial <= h.serials; serial++ {
		h.tooLate[serial] = h.now.Sub(at) > 55*time.Minute
	}
}

// live runs one operation under some passing trouble.
func (h *history) live() {
	h.now = h.now.Add(h.within([]time.Duration{time.Minute, 3 * time.Hour, 3 * day}[h.dice.IntN(3)]))
	h.arrive()
	h.quirks, h.hostAhead = h.lasting, 0
	moment, arrivals := 1+h.dice.IntN(30), 0
	hide := func(hides func(entry, uint64) bool) { h.hides, h.fooled = hides, true }
	switch h.dice.IntN(21) {
	case 0, 1:
		h.quota = moment
	case 2:
		h.down = true
	case 3:
		h.empty, h.fooled = true, true
	case 4:
		h.hostAhead = []time.Duration{-8 * time.Hour, 3 * time.Hour, 30 * day, -30 * day}[h.dice.IntN(4)]
	case 5:
		h.beforePage = h.at(moment, func() { h.empty, h.fooled = true, true })
	case 6:
		h.beforePage = h.at(moment, func() { h.down = true })
	case 7:
		h.beforePage = h.at(moment, func() { h.stop() })
	case 8, 9:
		h.beforePage = func(int) error {
			if arrivals < 12 && h.oneIn(3) {
				arrivals++
				h.arrive()
			}
			return nil
		}
	case 10:
		h.beforePage = func(page int) error {
			if kind := []aos.Kind{aos.PageFailed, aos.PagingRefused}[min(page-1, h.dice.IntN(2))]; h.oneIn(10) {
				return aos.NewFailure(kind, "a passing fault", 0)
			}
			return nil
		}
	case 11:
		hide(emptyAnswers(5))
	case 12:
		from := h.now.Add(-h.within(25 * day))
		hide(hidden(Range{From: from, To: from.Add(7 * day)}))
	case 13:
		hide(absent([]string{"Portal", "VDR"}[h.dice.IntN(2)]))
	case 14:
		h.dateAhead = 30 * day
	case 15:
		h.lasting.version++
		h.version++
	case 16:
		gone := h.entries[h.dice.IntN(len(h.entries))]
		h.remove(func(e entry) bool { return e.text(0) == gone.text(0) && e.name != "a canary" })
	}
	// Whether it fails does not matter, so long as what it then claims is true.
	if h.oneIn(6) {
		_, _ = h.tryBackfill(ago(h.within(25*day)), h.now)
	} else {
		_, _ = h.tryOnce(h.oneIn(3))
	}
	h.requireTrueClaims()
}

func (h *history) at(request int, action func()) func(int) error {
	return func(int) error {
		if h.requests == request {
			action()
		}
		return nil
	}
}

func (h *history) requireTrueClaims() {
	state := h.state()
	require.False(h.t, state.Mark.Before(h.mark) || state.Mark.After(h.now), "%s: the mark went from %s to %s", h.tenant.Name, h.mark, state.Mark)
	h.mark = state.Mark
	for _, e := range h.lost() {
		require.False(h.t, state.Settled.Holds(e.at) && !h.fooled, "%s: %+v is lost in a settled day", h.tenant.Name, e)
		require.False(h.t, e.at.Before(state.Mark) && e.serial <= h.original && !h.fooled, "%s: %+v is lost before the mark", h.tenant.Name, e)
	}
}

func (h *history) requireTrueSettlements() {
	records, oldest := map[time.Time]int{}, h.now
	for _, e := range h.entries {
		if e.printed.Equal(e.at.Truncate(time.Second)) {
			records[coverage.DayOf(e.at).From]++
			oldest = coverage.Earliest(oldest, e.at)
		}
	}
	for _, settled := range h.settledDays() {
		if slices.ContainsFunc(h.removed, func(e entry) bool { return e.at.Before(oldest) || coverage.DayOf(e.at).From.Equal(settled.Day) }) {
			continue // What is true of it depends on when it settled.
		}
		want := records[settled.Day]
		require.Equal(h.t, []int{want, 0, 0, 0}, []int{settled.Records, settled.AgedOut, settled.Removed, settled.Misdated}, "%s: %s", h.tenant.Name, settled.Day)
		require.GreaterOrEqual(h.t, settled.Collected, want, "%s: %s", h.tenant.Name, settled.Day)
		require.Equal(h.t, oldest.Before(settled.Day) && settled.Covered.Covers(coverage.DayOf(settled.Day)), settled.Sealable,
			"%s: whether %s may be sealed", h.tenant.Name, settled.Day)
	}
}

// TestChangesHideNoRecord crowds an old day's records into two seconds, and has the
// vendor change them between readings that see only a part.
func TestChangesHideNoRecord(t *testing.T) {
	store, at := openStore(t), ago(10*day)
	for seed := *firstSeed; seed < *firstSeed+*histories/4; seed++ {
		h := history{rig: newRigIn(t, store, seed)}
		h.startAt(ago(11 * day).Format(time.RFC3339))
		if h.oneIn(4) {
			h.tenant.Products = []string{"Portal", "VDR"}
		}
		h.add(entryAt(ago(day), "a canary"))
		for life := range 8 {
			if !h.oneIn(3) {
				e := entryAt(at.Add(h.within(2*time.Second)), fmt.Sprint("arrival ", life))
				e.product = []string{"Portal", "VDR"}[h.dice.IntN(2)]
				h.add(e)
			}
			h.quirks = quirks{
				version: h.version + h.dice.IntN(4)/3, pageSize: 1 + h.dice.IntN(3), order: order(h.dice.IntN(3)),
				quota: h.dice.IntN(8), empty: h.oneIn(5),
			}
			// Either may run out of requests.
			if h.oneIn(2) {
				_, _ = h.tryBackfill(at, at.Add(time.Hour))
			} else {
				_, _ = h.tryOnce(h.oneIn(4))
			}
		}
		h.quirks = quirks{version: h.version}
		_ = h.sweepDespiteProblems() // This may be the first poll.
		h.sweep()

		for _, e := range h.entries {
			copies := 0
			for version := range h.version + 1 {
				require.LessOrEqual(t, h.shipped[e.text(version)], 1, "%s: %+v", h.tenant.Name, e)
				copies += h.shipped[e.text(version)]
			}
			require.NotZero(t, copies, "%s: %+v was shipped in no form", h.tenant.Name, e)
		}
	}
}
