package service

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/poller"
	archivesink "auditshipper/internal/sinks/archive"
)

// refuseUnsafe refuses a config under which the state would lose or double events.
func (s *Service) refuseUnsafe(c *config.Config) error {
	if err := s.refuseWrongIDs(c); err != nil {
		return err
	}
	return s.refuseAbandonedBacklog(c)
}

// refuseWrongIDs refuses a config that gives one customer a new id, or two customers one name.
func (s *Service) refuseWrongIDs(c *config.Config) error {
	known, err := s.store.Tenants()
	if err != nil {
		return err
	}
	if err := refuseAccidentalID(c, known); err != nil {
		return err
	}
	archives, err := s.store.Archives()
	if err != nil {
		return err
	}
	return cmp.Or(refuseLostLiteralFolder(c, archives), refuseReusedName(c, known, archives))
}

// refuseLostLiteralFolder keeps a volume that is not mounted from turning a shared archive into one for each tenant.
func refuseLostLiteralFolder(c *config.Config, archives map[string]checkpoint.Archive) error {
	for _, sink := range c.Sinks {
		if settings, isArchive := sink.Archive.(archivesink.Settings); isArchive && settings.LostLiteralFolder(archives) != "" {
			return &setting.Error{Problems: []string{fmt.Sprintf(
				"%s: sinks: %s has kept one archive for all tenants in a folder named %s, which is gone. Mount its volume, or put it back. "+
					"If you have moved it, set path to its new name; to start an archive for each tenant, add a sink with another name",
				c.Path, sink.Name, settings.LostLiteralFolder(archives))}}
		}
	}
	return nil
}

// refuseReusedName keeps each folder of an archive to one tenant id. It must act before
// the first poll, since an event keeps the name under which it was collected.
func refuseReusedName(c *config.Config, known map[string]checkpoint.Tenant, archives map[string]checkpoint.Archive) error {
	ids := map[string]map[string]string{} // By sink, and then by the tenant's name.
	for _, tenant := range c.Tenants {
		for _, sink := range tenant.Sinks {
			if ids[sink] == nil {
				ids[sink] = map[string]string{}
			}
			ids[sink][tenant.Name] = tenant.API.TenantID
		}
	}
	var problems []string
	for _, sink := range c.Sinks {
		settings, isArchive := sink.Archive.(archivesink.Settings)
		if !isArchive {
			continue
		}
		for _, conflict := range settings.NameConflicts(ids[sink.Queue], known, archives) {
			problems = append(problems, fmt.Sprintf(
				"%s: tenants: %s has the id %s, but the folder of that name in the archive %s belongs to the id %s. "+
					"If this is another customer, give it another name; if it is the same one, set `id: %[5]s`",
				c.Path, conflict.Name, yamlText(conflict.ID), sink.Name, yamlText(conflict.OwnerID)))
		}
	}
	if problems != nil {
		return &setting.Error{Problems: problems}
	}
	return nil
}

// refuseAccidentalID catches a tenant that was renamed with no id to keep its identity.
func refuseAccidentalID(c *config.Config, known map[string]checkpoint.Tenant) error {
	departed := maps.Clone(known)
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
			return departed[id].Scope.HasApp(tenant.API.Endpoints.API, tenant.API.ClientID)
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
