package poller

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// switchCustomer gives the tenant credentials that show other records.
func (r *rig) switchCustomer() {
	r.remove(func(entry) bool { return true })
	r.spread(ago(20*day), noon, 150)
	r.tenant.API.ClientID = "another customer's"
}

func TestAnotherCustomersCredentialsShipNothingUntilTheyAreAccepted(t *testing.T) {
	r := polledRig(t)
	r.sweep()
	r.switchCustomer()

	_, onceErr := r.tryOnce(true)
	_, backfillErr := r.tryBackfill(ago(20*day), noon)
	_, repairErr := r.poller().Events(t.Context(), Range{From: ago(day), To: noon}, 0)

	for _, err := range []error{onceErr, backfillErr, repairErr, r.poller().Problem(r.state())} {
		require.ErrorIs(t, err, ErrOtherTenant)
	}
	assert.Len(t, r.shipped, 200)

	_, confirmations := r.accept()
	assert.Len(t, confirmations, 1)
	assert.Equal(t, 150, r.once().New)
	r.sweep()
	r.requireAllShipped()
}

func TestConfirmationHoldsOnlyForTheCredentialsThatWaited(t *testing.T) {
	r := polledRig(t)
	r.switchCustomer()
	_, err := r.tryOnce(false)
	require.ErrorIs(t, err, ErrOtherTenant)
	r.accept()
	r.tenant.API.ClientID = "a third customer's"

	_, err = r.tryOnce(false)

	require.ErrorIs(t, err, ErrOtherTenant)
}

func TestCorrectedCredentialsGoOnWhereTheyWere(t *testing.T) {
	r := polledRig(t)
	r.sweep()
	settled := r.settledDays()
	r.switchCustomer()
	_, err := r.tryOnce(false)
	require.ErrorIs(t, err, ErrOtherTenant)

	r.entries, r.removed, r.tenant.API.ClientID = r.removed, nil, ""
	r.once()

	assert.Equal(t, 1, r.requests)
	assert.Equal(t, settled, r.settledDays())
}

func TestNewAppOfTheSameCustomerNeedsNoConfirmation(t *testing.T) {
	for name, meanwhile := range map[string]func(*rig){
		"as it is":                   func(*rig) {},
		"its last record is removed": func(r *rig) { r.remove(func(e entry) bool { return e.at.After(ago(3 * time.Hour)) }) },
		"its times are local":        func(r *rig) { r.shift = -8 * time.Hour; r.backfill(ago(20*day), noon) },
		"after an empty answer": func(r *rig) {
			r.empty, r.tenant.API.ClientID = true, "new"
			_, err := r.tryOnce(false)
			require.ErrorIs(t, err, ErrOtherTenant)
			r.empty = false
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := polledRig(t)
			meanwhile(r)
			r.tenant.API.ClientID = "new"

			assert.Zero(t, r.once().New)
		})
	}
}
