package service

import (
	"slices"
	"strings"

	"auditshipper/internal/poller"
)

// An event carries the name that its tenant had when it was collected. After
// "contoso" is renamed to "emea", the spool and the archives still say "contoso".
// That name goes on meaning emea, unless another tenant of the config takes it.

// namesOf returns every name under which the tenant's events may be stored, today's first.
func (s *Service) namesOf(tenant poller.Tenant) ([]string, error) {
	state, err := s.store.Tenant(tenant.API.TenantID)
	names := []string{tenant.Name}
	// Format 1 of the state kept no names, but an id is usually the first of them.
	for _, name := range append(state.Names, tenant.API.TenantID) {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names, err
}

// earlierNames returns the tenant's names that no tenant of the config has today.
func (s *Service) earlierNames(u *setup, tenant poller.Tenant) ([]string, error) {
	names, err := s.namesOf(tenant)
	return slices.DeleteFunc(names, func(name string) bool { return u.namesInUse[strings.ToLower(name)] }), err
}

// owners maps each name that a tenant has or had, in lower case, to its name today.
func (s *Service) owners(u *setup) (map[string]string, error) {
	owners := map[string]string{}
	for _, tenant := range u.Tenants {
		earlier, err := s.earlierNames(u, tenant)
		if err != nil {
			return nil, err
		}
		for _, name := range append(earlier, tenant.Name) {
			owners[strings.ToLower(name)] = tenant.Name
		}
	}
	return owners, nil
}
