package service

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"auditshipper/internal/config"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/poller"
)

// refuseUnfit refuses a config under which the state would lose or double events.
func (s *Service) refuseUnfit(c *config.Config) error {
	if err := s.refuseAccidentalID(c); err != nil {
		return err
	}
	return s.refuseAbandonedBacklog(c)
}

// refuseAccidentalID catches a tenant that was renamed with no id to keep its identity.
func (s *Service) refuseAccidentalID(c *config.Config) error {
	departed, err := s.store.Tenants()
	if err != nil {
		return err
	}
	var arrived []poller.Tenant
	for _, tenant := range c.Tenants {
		if _, known := departed[tenant.API.TenantID]; !known && !tenant.HasID {
			arrived = append(arrived, tenant)
		}
		delete(departed, tenant.API.TenantID)
	}
	// Of several that had one app, the last to be polled is the one that is meant.
	ids := slices.SortedFunc(maps.Keys(departed), func(a, b string) int { return departed[b].Polled.Compare(departed[a].Polled) })
	var problems []string
	for _, tenant := range arrived {
		if i := slices.IndexFunc(ids, func(id string) bool {
			scope := departed[id].Scope
			return strings.EqualFold(scope.API, tenant.API.Endpoints.API) && strings.EqualFold(scope.ClientID, tenant.API.ClientID)
		}); i >= 0 {
			problems = append(problems, fmt.Sprintf(
				"%s: tenants: %s is new, and has the API and client_id of one that has left the config, so all would be shipped again under new event ids. "+
					"If it was renamed, add the line `id: %s` to it; to start afresh, add `id: %s`",
				c.Path, tenant.Name, yamlText(ids[i]), yamlText(tenant.Name)))
		}
	}
	if problems != nil {
		return &setting.Error{Problems: problems}
	}
	return nil
}

// yamlText quotes the text only where YAML would not read it back as it is.
func yamlText(text string) string {
	quoted, _ := yaml.Marshal(text) // Text always has a spelling.
	return strings.TrimSpace(string(quoted))
}

// namesOf returns every name under which the tenant's events may be stored, today's first.
func (s *Service) namesOf(tenant poller.Tenant) ([]string, error) {
	state, err := s.store.Tenant(tenant.API.TenantID)
	names := []string{tenant.Name}
	// Format 1 kept no names, but an id is usually the first of them.
	for _, name := range append(state.Names, tenant.API.TenantID) {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names, err
}

// owners gives today's name for each name, in lower case, that a tenant of the config has had.
func (s *Service) owners(u *setup) (map[string]string, error) {
	owners := map[string]string{}
	for _, tenant := range u.Tenants {
		names, err := s.namesOf(tenant)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			owners[strings.ToLower(name)] = tenant.Name
		}
	}
	for _, name := range u.TenantNames() {
		owners[strings.ToLower(name)] = name
	}
	return owners, nil
}
