package checkpoint

import "time"

// Tenant is how far one tenant has been collected.
type Tenant struct {
	Scope Scope `json:"scope"`
	// Mark is the time up to which every window is complete; zero before the first.
	Mark time.Time `json:"mark,omitzero"`
	// SweptTo is the server's clock at the last complete sweep, and SweptAt ours.
	SweptTo time.Time `json:"swept_to,omitzero"`
	SweptAt time.Time `json:"swept_at,omitzero"`

	LastSuccess time.Time `json:"last_success,omitzero"`
	// LastError is why the last poll or sweep failed, until one succeeds.
	LastError string `json:"last_error,omitempty"`
}

// Scope is what a mark vouches for.
type Scope struct {
	// StartSetting is the setting from which Start was fixed.
	StartSetting string    `json:"start_setting"`
	Start        time.Time `json:"start"`
	API          string    `json:"api"`
	ClientID     string    `json:"client_id"`
	Products     []string  `json:"products,omitempty"`
	GeoLocations []string  `json:"geo_locations,omitempty"`
}

// Tenant returns the zero value for a tenant that has never run.
func (s *Store) Tenant(id string) (tenant Tenant, err error) {
	err = s.view(func(t *txn) error {
		tenant, err = getJSON[Tenant](t.table(tenantsTable), id)
		return err
	})
	return tenant, err
}

// UpdateTenant applies change atomically, and returns the result.
func (s *Store) UpdateTenant(id string, change func(*Tenant)) (tenant Tenant, err error) {
	err = s.update(func(t *txn) error {
		var err error
		if tenant, err = getJSON[Tenant](t.table(tenantsTable), id); err != nil {
			return err
		}
		change(&tenant)
		return putJSON(t.table(tenantsTable), id, tenant)
	})
	return tenant, err
}
