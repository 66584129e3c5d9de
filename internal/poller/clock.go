package poller

import (
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/aos"
	"auditshipper/internal/coverage"
)

const (
	// toleratedSkew is well above what a slow reply and whole seconds explain.
	toleratedSkew = time.Minute
	// furthestAhead bounds what is asked of the API's future, in case it is its clock that is wrong.
	furthestAhead = 2 * coverage.Day
)

// clock tells the time by this machine and by the API, since either may be wrong.
type clock struct {
	local func() time.Time
	// skew is how far local was ahead of the API at its last reply.
	skew func() time.Duration
	log  *zap.Logger

	// lastDate is the API's clock on its latest page in Unix seconds, or 0 if that had none.
	lastDate atomic.Int64
	// warned stays set while the two clocks differ.
	warned atomic.Bool
}

func (c *clock) now() moment {
	local := c.local().UTC().Truncate(time.Second)
	skew := c.skew().Round(time.Second)
	if skew.Abs() <= toleratedSkew {
		c.warned.Store(false)
		return moment{local, local}
	}
	if !c.warned.Swap(true) {
		c.log.Warn("this machine's clock differs from the API's, so collecting goes by both; turn on time synchronization", zap.Stringer("ahead_by", skew))
	}
	return moment{local, local.Add(-skew)}
}

func (c *clock) notePage(page aos.Page) {
	if page.ClockKnown {
		c.lastDate.Store(page.ServerTime.Unix())
	} else {
		c.lastDate.Store(0)
	}
}

// moment is now by both clocks. They are equal until a reply shows otherwise.
type moment struct{ local, api time.Time }

// past is what both clocks have passed.
func (m moment) past() time.Time { return coverage.Earliest(m.local, m.api) }

// end is where a reading up to now ends.
func (m moment) end() time.Time {
	return coverage.Latest(m.api, coverage.Earliest(m.local, m.api.Add(furthestAhead)))
}

// agrees reports whether what was planned at one moment is right at the other.
func (m moment) agrees(other moment) bool {
	return (m.local.Sub(m.api) - other.local.Sub(other.api)).Abs() <= toleratedSkew
}

// provenNow is a time that the API's clock has surely passed: the date of its
// last reply or, if that had none, the time of its latest record.
func (o *operation) provenNow(now moment) (time.Time, error) {
	if date := o.clock.lastDate.Load(); date != 0 {
		return time.Unix(date, 0).UTC(), nil
	}
	return o.store.LatestKnown(o.tenant.API.TenantID, now.local)
}
