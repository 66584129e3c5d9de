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

// refuseUnsafe refuses a config under which the state would lose or double events.
func (s *Service) refuseUnsafe(c *config.Config) error {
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
		i := slices.IndexFunc(ids, func(id string) bool {
			scope := departed[id].Scope
			return strings.EqualFold(scope.API, tenant.API.Endpoints.API) && strings.EqualFold(scope.ClientID, tenant.API.ClientID)
		})
		if i >= 0 {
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
