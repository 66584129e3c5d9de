package archive

import (
	"regexp"
	"slices"
	"strings"

	"auditshipper/internal/poller"
)

func folderOf(tenant string) string { return strings.ToLower(tenant) }

var folderSyntax = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

// earlierNames leaves out those that cannot be a folder's. One of them may be the tenant's id, which is free text.
func (m *Manager) earlierNames(p *poller.Poller) ([]string, error) {
	names, err := m.group.earlierNames(p.Tenant)
	return slices.DeleteFunc(names, func(name string) bool { return !folderSyntax.MatchString(name) }), err
}

// tenantOf returns the tenant whose folder it is or was, or nil, and its name at that time.
func (m *Manager) tenantOf(folder string) (*poller.Poller, string, error) {
	for _, p := range m.tenants {
		if folderOf(p.Tenant.Name) == folder {
			return p, p.Tenant.Name, nil
		}
	}
	for _, p := range m.tenants {
		names, err := m.earlierNames(p)
		if err != nil {
			return nil, "", err
		}
		for _, name := range names {
			if folderOf(name) == folder {
				return p, name, nil
			}
		}
	}
	return nil, "", nil
}
