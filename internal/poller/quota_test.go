package poller

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Each job takes 200 pages.
func TestAnyQuotaLeadsToTheEnd(t *testing.T) {
	layouts := map[string]Range{
		"over weeks":      {From: ago(20 * day), To: noon},
		"in one old hour": {From: ago(16 * day), To: ago(16*day - time.Hour)},
		"in the lookback": {From: ago(50 * time.Minute), To: noon},
	}
	for name, layout := range layouts {
		for _, order := range []order{oldestFirst, newestFirst, unordered} {
			for quota, maxRuns := range map[int]int{60: 10, 8: 100} {
				t.Run(fmt.Sprintf("%s, order %d, quota %d", name, order, quota), func(t *testing.T) {
					t.Parallel()
					for _, workers := range []int{1, 4} {
						r := newRig(t)
						r.pageSize, r.order, r.quota, r.tenant.API.Concurrency = 20, order, quota, workers
						r.spread(layout.From, layout.To, 4000)

						r.untilDone(maxRuns, func() (Counts, error) { return r.tryOnce(false) })

						r.requireAllShipped()
						if len(r.state().Owed) > 0 {
							r.quota = 0
							r.once()
						}
						assert.Empty(t, r.state().Cuts)
					}
				})
			}
		}
	}
}

func TestSweepComesToItsEndUnderAQuota(t *testing.T) {
	r := newRig(t)
	r.startAt("1y")
	r.pageSize = 20
	r.add(entryAt(ago(300*day), "early"))
	r.spread(ago(30*day), ago(day), 1000)
	r.once()
	r.add(entryAt(ago(20*day), "late"))
	r.quota = 8

	r.untilDone(60, func() (Counts, error) { return r.tryOnce(true) })

	r.requireAllShipped()
	assert.True(t, r.settled(ago(100*day)).Sealable)
	assert.Equal(t, 34, r.settled(ago(25*day)).Records)
}

func TestManyFiltersGetThroughAQuotaThatIsSmaller(t *testing.T) {
	r := newRig(t)
	r.tenant.Products = []string{"A", "B", "C", "D", "E", "F", "Portal"}
	r.spread(ago(20*day), noon, 100)
	r.quota = 3

	r.untilDone(10, func() (Counts, error) { return r.tryOnce(false) })

	r.requireAllShipped()
}

func TestOnlyAnUnfinishedBackfillIsResumed(t *testing.T) {
	r := newRig(t)
	r.spread(ago(200*day), ago(60*day), 100)
	backfill := func() (Counts, error) { return r.tryBackfill(ago(200*day), ago(60*day)) }
	r.quota = 8

	assert.Equal(t, 3, r.untilDone(10, backfill), "21 windows")
	r.requireAllShipped()

	_, err := backfill()
	require.Error(t, err, "a finished one is read whole again")
	r.now, r.quota = noon.Add(day+time.Hour), 0
	r.succeeds(backfill())
	assert.Equal(t, 21, r.requests, "and so is one that was left over a day ago")
	assert.Zero(t, r.state().Mark)
}

func TestResumedPollStillReadsItsWholeLookback(t *testing.T) {
	r := newRig(t)
	r.tenant.Products = []string{"Portal", "VDR"}
	r.once()
	r.quota = 1
	_, err := r.tryOnce(false)
	require.Error(t, err)
	r.add(entryAt(ago(30*time.Minute), "late"))
	r.quota = 0

	r.once()

	r.requireAllShipped()
}

func TestLookbackIsReadThoughPollAfterPollIsCutShort(t *testing.T) {
	for name, cutShort := range map[string]func(r *rig, after int){
		"by a quota":   func(r *rig, after int) { r.quota = after },
		"by an outage": func(r *rig, after int) { r.beforePage = func(int) error { r.down = r.requests > after; return nil } },
	} {
		for after := 1; after <= 4; after++ {
			t.Run(fmt.Sprint(name, " after ", after), func(t *testing.T) {
				r := newRig(t)
				r.tenant.Products, r.tenant.SweepSchedule = []string{"Portal", "VDR"}, yearly
				r.once()
				r.quota = 1
				_, err := r.tryOnce(false)
				require.Error(t, err)
				r.add(entryAt(ago(30*time.Minute), "late"))
				r.now, r.quota = noon.Add(day), 0
				cutShort(r, after)
				_, _ = r.tryOnce(false) // How far it gets is what varies.
				r.quota, r.beforePage, r.down = 0, nil, false

				r.once()

				r.requireAllShipped()
				r.once()
				assert.Equal(t, 2, r.requests, "nothing is owed any more")
			})
		}
	}
}
