package poller

import (
	"reflect"
	"slices"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

// scope lacks Start, which only the state can fix.
func (t Tenant) scope() checkpoint.Scope {
	return checkpoint.Scope{
		StartSetting: t.Start.String(), API: t.API.Endpoints.API, ClientID: t.API.ClientID,
		Products: t.Products, GeoLocations: t.GeoLocations,
	}
}

// stateInScope returns the tenant's state, after fitting it to the config.
func (o *operation) stateInScope(now moment) (checkpoint.Tenant, error) {
	state, err := o.store.Tenant(o.tenant.API.TenantID)
	if err != nil {
		return state, err
	}
	stored, wanted := state.Scope, o.tenant.scope()
	wanted.Start = o.tenant.Start.At(now.past()).Truncate(time.Second)
	// A start that was fixed rightly is never later than the setting means today.
	if wanted.StartSetting == stored.StartSetting && stored.Start.Sub(wanted.Start) <= toleratedSkew {
		wanted.Start = stored.Start.Truncate(time.Second)
	}
	ignored := o.tenant.API.IgnoredMembers
	newlyIgnored := len(ignored) > 0 && !slices.ContainsFunc(state.Ignored, func(used []string) bool { return slices.Equal(used, ignored) })
	sameName := len(state.Names) > 0 && state.Names[len(state.Names)-1] == o.tenant.Name
	if reflect.DeepEqual(wanted, stored) && sameName && !newlyIgnored && state.Mismatch == nil {
		return state, nil
	}
	reason := wideningOf(stored, wanted)
	start := zap.String("start", wanted.Start.Format(time.RFC3339))
	switch {
	case stored.StartSetting == "":
	case reason != notWider:
		o.log.Info("collecting again from start; a known record is shipped again if the API now shows it in another form", start, zap.String("reason", string(reason)))
	case wanted.StartSetting == stored.StartSetting && stored.Start.Sub(wanted.Start) > toleratedSkew:
		o.log.Warn("start was fixed by a clock that is ahead of the API's, so it moves back", start)
	}
	return o.store.UpdateTenant(o.tenant.API.TenantID, func(t *checkpoint.Tenant) {
		t.Names = append(slices.DeleteFunc(t.Names, func(name string) bool { return name == o.tenant.Name }), o.tenant.Name)
		if newlyIgnored {
			t.Ignored = append(t.Ignored, ignored)
		}
		rescope(t, wanted)
	})
}

// widening is why a new scope may hold records that the old one does not.
type widening string

// These two keep what has been read. Any other reason drops it.
const (
	notWider       widening = ""
	startMovedBack widening = "start moved back"
)

func wideningOf(stored, wanted checkpoint.Scope) widening {
	switch {
	case wanted.API != stored.API:
		return "the API's URL changed"
	case wanted.ClientID != stored.ClientID:
		return "client_id changed"
	case !covers(stored.Products, wanted.Products):
		return "products grew"
	case !covers(stored.GeoLocations, wanted.GeoLocations):
		return "geo_locations grew"
	case wanted.StartSetting != stored.StartSetting && wanted.Start.Before(stored.Start):
		return startMovedBack
	}
	return notWider
}

func covers(stored, wanted []string) bool {
	if len(stored) == 0 || len(wanted) == 0 {
		return len(stored) == 0
	}
	return !slices.ContainsFunc(wanted, func(value string) bool { return !slices.Contains(stored, value) })
}

// sameQueries reports whether the two get the same answer for the same range.
func sameQueries(a, b checkpoint.Scope) bool {
	return a.API == b.API && a.ClientID == b.ClientID && slices.Equal(a.Products, b.Products) && slices.Equal(a.GeoLocations, b.GeoLocations)
}

// rescope keeps as much of the coverage as still holds under the wanted scope.
func rescope(t *checkpoint.Tenant, wanted checkpoint.Scope) {
	stored, reason := t.Scope, wideningOf(t.Scope, wanted)
	t.Scope = wanted
	if !wanted.Start.Equal(stored.Start) {
		t.Poll = nil
	}
	touched := t.Earlier.With(slices.Concat(t.Read.All, t.Gaps.Ranges())...)
	for _, some := range t.Read.Some {
		touched = touched.With(some...)
	}
	otherTenant := t.Mismatch.Allows(wanted)
	if otherTenant || !covers(wanted.Products, stored.Products) || !covers(wanted.GeoLocations, stored.GeoLocations) {
		t.Wider, t.Highest, t.Shrunk, t.Blank = t.Wider.With(touched...), nil, nil, nil
	}
	t.Mismatch = nil
	if !sameQueries(stored, wanted) {
		t.Poll, t.Sweep, t.Backfills, t.Read.Some, t.Earlier = nil, nil, nil, nil, touched
		// What was never checked for a cap does not count as read.
		t.Read.Remove(t.Unchecked(time.Time{})...)
		t.Largest = nil
		filters := wanted.Filters()
		t.Gaps, t.GivenUp, t.Owed = t.Gaps.Under(filters), t.GivenUp.Under(filters), t.Owed.Under(filters)
	}
	switch reason {
	case notWider:
		return
	case startMovedBack:
	default:
		t.Read, t.Gaps, t.GivenUp, t.Settled, t.Unsealable = coverage.Progress{}, nil, nil, nil, nil
	}
	t.Mark, t.Polled = time.Time{}, time.Time{}
}
