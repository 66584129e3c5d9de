package config

import (
	"path/filepath"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config/setting"
)

// perTenant returns the sink itself, or else an archive for each of its tenants.
func (c *Config) perTenant(block *setting.Block, sink Sink) (parts []Sink) {
	if sink.Archive == nil {
		return []Sink{sink}
	}
	c.checkNamedTenants(block, sink, "legal_hold", block.Strings("legal_hold"))
	if !sink.Archive.IsTemplate() {
		return []Sink{sink}
	}
	c.checkNamedTenants(block, sink, "tenant_retention", sink.Archive.TenantsWithRetention())
	for _, tenant := range c.Tenants {
		if !sink.Takes(tenant.Name) {
			continue
		}
		target, err := sink.Archive.ForTenant(tenant.Name, tenant.API.TenantID)
		if err != nil {
			block.Fail("mirror", "url: %v", err)
		}
		part := sink
		part.Tenant, part.Queue, part.Target = tenant.Name, checkpoint.TenantQueue(sink.Name, tenant.API.TenantID), target
		parts = append(parts, part)
	}
	return parts
}

// checkNamedTenants refuses a name that would have no effect, since days would then expire that were meant to be kept.
func (c *Config) checkNamedTenants(block *setting.Block, sink Sink, key string, names []string) {
	for _, name := range names {
		if _, err := setting.Find(name, c.TenantNames()); err != nil && len(c.Tenants) > 0 {
			block.Fail(key, "the tenant %v", err)
		} else if !sink.Takes(name) && sink.Archive.IsTemplate() {
			block.Fail(key, "this sink keeps no archive for %s; add it to the sink's tenants, or remove it here", name)
		}
	}
}

// refuseNesting refuses a tenant's archive inside a shared one, where it would be a fault. blocks has an entry for each of Sinks.
func (c *Config) refuseNesting(blocks []*setting.Block) {
	shared := map[string]string{}
	for _, sink := range c.Sinks {
		if sink.Archive != nil && sink.Tenant == "" {
			shared[sink.Claim] = sink.Name
		}
	}
	for i, sink := range c.Sinks {
		for dir := sink.Claim; sink.Tenant != "" && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
			if other, found := shared[filepath.Dir(dir)]; found {
				blocks[i].Fail("path", "lies inside the archive of the sink %s, where it would be a fault; choose a folder beside it", other)
			}
		}
	}
}
