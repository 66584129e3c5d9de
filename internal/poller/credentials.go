package poller

import (
	"cmp"
	"context"
	"errors"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller/fetch"
)

// ErrOtherTenant refuses credentials that may be another customer's.
var ErrOtherTenant = errors.New("the new client_id or API URL shows none of this tenant's recent records, so it may be another customer's, and nothing is collected")

// requireSameTenant asks new credentials for the last known records.
func (o *operation) requireSameTenant(ctx context.Context) error {
	stored, wanted := o.state.Scope, o.tenant.scope()
	if stored.API == wanted.API && stored.ClientID == wanted.ClientID || o.state.Mismatch.Allows(wanted) {
		return nil
	}
	last, err := o.lastKnown(o.clock.now().end())
	if err == nil && last.IsZero() {
		// Records with no time may be all that there is.
		err = o.store.Known(o.tenant.API.TenantID, coverage.SecondOf(time.Time{}), func(checkpoint.RecordKey, int) { last = o.state.Polled })
	}
	if err != nil || last.IsZero() {
		return err
	}
	var stateErr error
	same, err := o.askForCanary(ctx, last, func(_ int, page []audit.Record) bool {
		known, err := o.store.CountKnown(o.tenant.API.TenantID, page)
		stateErr = errors.Join(stateErr, err)
		return known > 0
	})
	if same || stateErr != nil {
		return stateErr
	}
	if !o.readOnly && ctx.Err() == nil {
		// This goes past commit, which changes only a state of the configured scope.
		_, stateErr = o.store.UpdateTenant(o.tenant.API.TenantID, func(t *checkpoint.Tenant) {
			t.LastError = ""
			if err != nil {
				t.LastError = err.Error()
			}
			if !fetch.StopsTenant(err) && !t.Mismatch.Of(wanted) {
				t.Mismatch = &checkpoint.Mismatch{API: wanted.API, ClientID: wanted.ClientID}
			}
		})
	}
	return cmp.Or(err, stateErr, o.tenant.otherTenantError())
}
