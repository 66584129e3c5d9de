package archive

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/poller"
)

func folderOf(tenant string) string { return strings.ToLower(tenant) }

var folderSyntax = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

// earlierNames leaves out those that cannot be a folder's. One of them may be the tenant's id, which is free text.
func (m *Manager) earlierNames(p *poller.Poller) ([]string, error) {
	names, err := m.group.earlierNames(p.Tenant)
	return slices.DeleteFunc(names, func(name string) bool { return !folderSyntax.MatchString(name) }), err
}

// owner is the tenant whose folder one is or was.
type owner struct {
	poller *poller.Poller
	// name is the tenant's at that time, and folders holds those of all its names.
	name    string
	folders []string
}

// ownerOf returns the zero owner for a folder of no tenant that the sink takes.
func (m *Manager) ownerOf(folder string) (owner, error) {
	m.findingOwners.Lock()
	defer m.findingOwners.Unlock()
	if m.owners != nil {
		return m.owners[folder], nil
	}
	owners := map[string]owner{}
	for _, p := range m.tenants {
		earlier, err := m.earlierNames(p)
		if err != nil {
			return owner{}, err
		}
		names := append([]string{p.Tenant.Name}, earlier...)
		var folders []string
		for _, name := range names {
			folders = append(folders, folderOf(name))
		}
		for _, name := range names {
			if _, taken := owners[folderOf(name)]; !taken {
				owners[folderOf(name)] = owner{p, name, folders}
			}
		}
	}
	m.owners = owners
	return owners[folder], nil
}

// learnEarlierNames gives the state back the names that a renamed tenant had under a lost
// state. Only the seals in those folders still say whose they are.
func (m *Manager) learnEarlierNames() error {
	source := reader.New(disk.ReadOnly(m.Dir()))
	folders, foldersErr := source.Tenants()
	known, err := m.group.store.Tenants()
	if err := cmp.Or(foldersErr, err); err != nil {
		return err
	}
	for _, folder := range folders {
		if _, isKnown := firstWithName(known, folder); isKnown {
			continue
		}
		id := source.LikelyOwner(folder)
		if len(known[id].Names) == 0 {
			continue
		}
		if _, err := m.group.store.UpdateTenant(id, func(t *checkpoint.Tenant) { t.Names = slices.Insert(t.Names, 0, folder) }); err != nil {
			return err
		}
		m.findingOwners.Lock()
		m.owners = nil
		m.findingOwners.Unlock()
	}
	return nil
}

// tenantFacts answers a writer's questions from the config and the state.
type tenantFacts struct{ *Manager }

func (m tenantFacts) Folders(folder string) ([]string, error) {
	found, err := m.ownerOf(folder)
	if found.poller == nil {
		return []string{folder}, err
	}
	return found.folders, nil
}
