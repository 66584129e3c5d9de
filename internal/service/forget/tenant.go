package forget

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/config"
	"auditshipper/internal/poller"
)

// WrongTenant refuses a request that does not mean exactly one tenant which has left the config.
type WrongTenant string

func (w WrongTenant) Error() string { return string(w) }

func wrongTenant(format string, args ...any) error { return WrongTenant(fmt.Sprintf(format, args...)) }

// tenant is one id of the state or the config.
type tenant struct {
	id string
	// names has the latest last, and is never empty.
	names []string
	scope checkpoint.Scope
	// configured is nil for a tenant that has left.
	configured *poller.Tenant
	inState    bool
}

func (t tenant) name() string { return t.names[len(t.names)-1] }

// aliases includes the id, since format 1 of the state kept no names, and an id is usually the first of them.
func (t tenant) aliases() (aliases []string) {
	for _, name := range append(slices.Clone(t.names), t.id) {
		if !slices.Contains(aliases, strings.ToLower(name)) {
			aliases = append(aliases, strings.ToLower(name))
		}
	}
	return aliases
}

func (t tenant) String() string {
	if t.name() == t.id {
		return t.id
	}
	return fmt.Sprintf("%s (id %s)", t.name(), t.id)
}

// allTenants is in the order of their ids.
func allTenants(c *config.Config, states map[string]checkpoint.Tenant, archives map[string]checkpoint.Archive) []tenant {
	byID := map[string]tenant{}
	for _, archive := range archives {
		if archive.TenantID != "" {
			byID[archive.TenantID] = tenant{}
		}
	}
	for id, state := range states {
		byID[id] = tenant{names: state.Names, scope: state.Scope, inState: true}
	}
	for i, configured := range c.Tenants {
		t := byID[configured.API.TenantID]
		t.names, t.configured = append(t.names, configured.Name), &c.Tenants[i]
		byID[configured.API.TenantID] = t
	}
	var all []tenant
	for _, id := range slices.Sorted(maps.Keys(byID)) {
		t := byID[id]
		t.id = id
		if len(t.names) == 0 {
			t.names = []string{id}
		}
		all = append(all, t)
	}
	return all
}

func choose(c *config.Config, all []tenant, request Request) (tenant, error) {
	var meant, departed []tenant
	for _, t := range all {
		if slices.Contains(t.aliases(), strings.ToLower(request.Name)) && (request.ID == "" || request.ID == t.id) {
			meant = append(meant, t)
		}
		if t.configured == nil {
			departed = append(departed, t)
		}
	}
	hasLeft := func(t tenant) bool { return t.configured == nil }
	switch {
	case len(meant) == 0:
		return tenant{}, unknownTenant(request, departed)
	case !slices.ContainsFunc(meant, hasLeft):
		return tenant{}, stillConfigured(c, meant, request.Name)
	case len(meant) > 1:
		return tenant{}, ambiguousName(meant, request.Name)
	}
	return meant[0], refuseRenamed(c, meant[0], all)
}

func unknownTenant(request Request, departed []tenant) error {
	wanted := fmt.Sprintf("%q", request.Name)
	if request.ID != "" {
		wanted += fmt.Sprintf(" with the id %q", request.ID)
	}
	if len(departed) == 0 {
		return wrongTenant("the state knows no tenant %s, and none that has left the config. If you have forgotten it before, nothing is left to do", wanted)
	}
	var names []string
	for _, t := range departed {
		names = append(names, t.String())
	}
	return wrongTenant("the state knows no tenant %s. If you have forgotten it before, nothing is left to do. These have left the config: %s", wanted, strings.Join(names, ", "))
}

func stillConfigured(c *config.Config, meant []tenant, name string) error {
	if slices.ContainsFunc(meant, func(t tenant) bool { return strings.EqualFold(t.name(), name) }) {
		return wrongTenant("the tenant %s is still in %s; remove it there first", name, c.Path)
	}
	return wrongTenant("the tenant %s is still in %s, under the name %s; remove it there first", name, c.Path, meant[0].name())
}

func ambiguousName(meant []tenant, name string) error {
	var text strings.Builder
	for _, t := range meant {
		if t.configured != nil {
			fmt.Fprintf(&text, "\n  the id %s is still in the config, as %s", t.id, t.name())
			continue
		}
		fmt.Fprintf(&text, "\n  the id %s has left, and had the client_id %s; to forget it, add --id %s", t.id, cmp.Or(t.scope.ClientID, "(unknown)"), display.ShellWord(t.id))
	}
	return wrongTenant("%d tenants have had the name %s:%s", len(meant), name, text.String())
}

// refuseRenamed catches a rename that lacks its `id` line. The service refuses to start with that, but only while the state knows the old id.
func refuseRenamed(c *config.Config, departed tenant, all []tenant) error {
	for _, t := range all {
		if t.configured == nil || t.inState || t.configured.HasID {
			continue
		}
		if api := t.configured.API; departed.scope.HasApp(api.Endpoints.API, api.ClientID) {
			return wrongTenant("the tenant %s seems to be still in %s, under the name %s, which has its API and client_id. If it was renamed, add the line `id: %s` there; to start afresh, add `id: %[3]s`",
				departed.name(), c.Path, t.name(), departed.id)
		}
	}
	return nil
}

// departureOf leaves out whatever another tenant has too.
func departureOf(departed tenant, all []tenant) checkpoint.Departure {
	d := checkpoint.Departure{TenantID: departed.id, OtherNames: map[string]bool{}, Folders: map[string][]string{}, StoresApart: map[string]bool{}}
	clientIsShared := false
	for _, t := range all {
		if t.id == departed.id {
			continue
		}
		for _, alias := range t.aliases() {
			d.OtherNames[alias] = true
		}
		clientIsShared = clientIsShared || strings.EqualFold(t.scope.ClientID, departed.scope.ClientID)
	}
	for _, alias := range departed.aliases() {
		if !d.OtherNames[alias] {
			d.Names = append(d.Names, alias)
		}
		delete(d.OtherNames, alias)
	}
	d.Words = slices.Clone(d.Names)
	if departed.scope.ClientID != "" && !clientIsShared {
		d.Words = append(d.Words, strings.ToLower(departed.scope.ClientID))
	}
	return d
}
