package poller

import (
	"reflect"
	"slices"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/aos"
	"auditshipper/internal/checkpoint"
)

// stateInScope returns the tenant's state, after starting it over if the config
// now asks for records that the mark does not vouch for.
func (p *Poller) stateInScope(now time.Time) (checkpoint.Tenant, error) {
	state, err := p.store.Tenant(p.API.TenantID)
	if err != nil {
		return state, err
	}
	stored := state.Scope
	wanted := checkpoint.Scope{
		StartSetting: p.Start.String(),
		Start:        stored.Start,
		API:          p.API.Endpoints.API,
		ClientID:     p.API.ClientID,
		Products:     p.Products,
		GeoLocations: p.GeoLocations,
	}
	if wanted.StartSetting != stored.StartSetting {
		wanted.Start = p.Start.At(now)
	}
	if reflect.DeepEqual(wanted, stored) {
		return state, nil
	}
	reason := widening(stored, wanted)
	switch start := zap.String("start", wanted.Start.Format(time.RFC3339)); {
	case stored.StartSetting == "":
		p.log.Info("first run: collecting from start; for older history, move `start` back or use `auditshipper backfill --from TIME`", start)
	case reason != "":
		p.log.Info("collecting again from start; nothing is shipped twice", start, zap.String("reason", reason))
	}
	return p.store.UpdateTenant(p.API.TenantID, func(t *checkpoint.Tenant) {
		if t.Scope = wanted; reason != "" {
			t.Mark = time.Time{}
		}
	})
}

// widening says why wanted may hold records that stored does not, or is empty.
func widening(stored, wanted checkpoint.Scope) string {
	switch {
	case wanted.API != stored.API:
		return "the API's URL changed"
	case wanted.ClientID != stored.ClientID:
		return "client_id changed"
	case wanted.Start.Before(stored.Start):
		return "start moved back"
	case !covers(stored.Products, wanted.Products):
		return "products grew"
	case !covers(stored.GeoLocations, wanted.GeoLocations):
		return "geo_locations grew"
	}
	return ""
}

func covers(stored, wanted []string) bool {
	if len(stored) == 0 || len(wanted) == 0 {
		return len(stored) == 0
	}
	return !slices.ContainsFunc(wanted, func(value string) bool { return !slices.Contains(stored, value) })
}

// filters gives each value its own request, since the API may heed only one.
func (t Tenant) filters() []aos.Filter {
	orAll := func(values []string) []string {
		if len(values) == 0 {
			return []string{""}
		}
		return values
	}
	var filters []aos.Filter
	for _, product := range orAll(t.Products) {
		for _, location := range orAll(t.GeoLocations) {
			filters = append(filters, aos.Filter{Product: product, GeoLocation: location})
		}
	}
	return filters
}
