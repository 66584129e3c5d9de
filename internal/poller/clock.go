package poller

import (
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/coverage"
)

const (
	// toleratedSkew is well above what a slow reply and whole seconds explain.
	toleratedSkew = time.Minute
	// furthestAhead bounds what is asked of the API's future, in case it is its clock that is wrong.
	furthestAhead = 2 * coverage.Day
)

// moment is now by both clocks. They are equal until a reply shows otherwise.
type moment struct{ local, api time.Time }

func (p *Poller) moment() moment {
	local := p.now().UTC().Truncate(time.Second)
	skew := p.source.ClockSkew().Round(time.Second)
	if skew.Abs() <= toleratedSkew {
		p.warnedOfClock.Store(false)
		return moment{local, local}
	}
	if !p.warnedOfClock.Swap(true) {
		p.log.Warn("this machine's clock differs from the API's, so collecting goes by both; turn on time synchronization", zap.Stringer("ahead_by", skew))
	}
	return moment{local, local.Add(-skew)}
}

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

// vouchedNow is a time that the API's clock has surely passed: the date of its
// last reply or, if that had none, the time of its latest record.
func (p *Poller) vouchedNow(now moment) (time.Time, error) {
	if heard := p.heard.Load(); heard != 0 {
		return time.Unix(heard, 0).UTC(), nil
	}
	return p.store.LatestKnown(p.API.TenantID, now.local)
}
