package poller

import (
	"bytes"
	"context"
	"maps"
	"slices"

	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller/fetch"
)

// rewrites is what an operation has noticed of changed records.
type rewrites struct {
	// records counts them.
	records int
	// days counts those of which most records have changed.
	days int
	// volatile names the members that differ on each read.
	volatile []string
}

// countChanged takes, for each day, the smaller of two numbers: its new records,
// and the known ones that the reading did not show. All of them have been shipped.
func (o *operation) countChanged(ctx context.Context, reading *checkpoint.Reading, found fetch.Belated) error {
	for day, arrived := range found {
		date, known := coverage.Date(day.From), 0
		for _, r := range reading.Done.All.Within(day).Without(o.state.Wider...) {
			if err := o.store.Known(o.tenant.API.TenantID, r, func(_ checkpoint.RecordKey, count int) { known += count }); err != nil {
				return err
			}
		}
		shown := reading.Found[date].Records
		changed := max(min(arrived.Count, known-shown), 0)
		if changed > 0 && o.rewrites.records == 0 {
			o.rewrites.volatile = o.volatileMembers(ctx, arrived.Sample)
		}
		o.rewrites.records += changed
		if 2*changed > max(shown, o.state.Highest[date]) {
			o.rewrites.days++
		}
	}
	return nil
}

// volatileMembers asks for a record that has just been read, and names the members that have already changed.
func (o *operation) volatileMembers(ctx context.Context, record audit.Record) (names []string) {
	missing := map[string][]byte{}
	for name, value := range audit.Members(record.JSON) {
		if name := string(audit.AppendText(nil, name)); string(value) != "null" && !slices.Contains(o.tenant.API.IgnoredMembers, name) {
			missing[name] = value
		}
	}
	second := coverage.SecondOf(record.Time)
	for _, filter := range o.filters {
		unchanged, err := o.reader.Peek(ctx, second, filter, func(page []audit.Record) bool {
			for _, other := range page {
				for name, value := range audit.Members(other.JSON) {
					if name := string(audit.AppendText(nil, name)); bytes.Equal(missing[name], value) {
						delete(missing, name)
					}
				}
			}
			return slices.ContainsFunc(page, func(other audit.Record) bool { return other.Fingerprint == record.Fingerprint })
		})
		if unchanged || err != nil {
			return nil // The names are only advice, so a failure here fails nothing.
		}
	}
	if missing[audit.ActionTime.String()] != nil {
		return nil // The API did not show that second at all.
	}
	return slices.Sorted(maps.Keys(missing))
}

func (o *operation) warnOfRewrites() {
	const changed = "known records have changed in the API, and each new form was shipped as a new event"
	count := zap.Int("changed", o.rewrites.records)
	if members := o.rewrites.volatile; len(members) > 0 {
		o.log.Warn(changed+". Some members differ on each read, so this will repeat until you add them to the tenant's ignore_members",
			count, zap.Strings("members", members))
	} else if o.rewrites.days > 0 {
		o.log.Warn(changed+". Either the vendor has rewritten most records of some days, as when it adds a member, or you have changed ignore_members. "+
			"A sweep ships only the unsettled days again",
			count, zap.Int("days", o.rewrites.days))
	}
}
