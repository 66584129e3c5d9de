package config

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"auditshipper/internal/audit/transform"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/all"
)

// Sink is one entry of sinks. An archive with {tenant} in its path becomes one Sink for each of its tenants.
type Sink struct {
	Name, Type string
	// Tenant is empty unless this is one tenant's own archive.
	Tenant string
	// Queue names its cursor in the state. Without a Tenant, that is its Name.
	Queue string
	// Tenants names those whose events it takes; empty means all.
	Tenants []string
	Rules   transform.Rules
	sinks.Target
}

// Takes reports whether the sink gets the events of the named tenant.
func (s Sink) Takes(tenant string) bool {
	if s.Tenant != "" {
		return strings.EqualFold(s.Tenant, tenant)
	}
	return len(s.Tenants) == 0 || slices.ContainsFunc(s.Tenants, func(name string) bool { return strings.EqualFold(name, tenant) })
}

// TenantNames lists the tenants in the file's order.
func (c *Config) TenantNames() []string {
	list := make([]string, len(c.Tenants))
	for i := range c.Tenants {
		list[i] = c.Tenants[i].Name
	}
	return list
}

// SinkNames lists the sinks in the file's order.
func (c *Config) SinkNames() []string {
	list := make([]string, len(c.Sinks))
	for i := range c.Sinks {
		list[i] = c.Sinks[i].Name
	}
	return slices.Compact(list)
}

// SinksNamed returns the one sink of that name, or each tenant's archive in it.
func (c *Config) SinksNamed(name string) ([]Sink, error) {
	if _, err := setting.Find(name, c.SinkNames()); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(c.Sinks), func(s Sink) bool { return !strings.EqualFold(s.Name, name) }), nil
}

// EntryTakes is Takes for the whole entry in the file, and not only for one tenant's archive in it.
func (s Sink) EntryTakes(tenant string) bool {
	s.Tenant = ""
	return s.Takes(tenant)
}

// UsesStdout reports whether a sink writes to standard output.
func (c *Config) UsesStdout() bool {
	return slices.ContainsFunc(c.Sinks, func(s Sink) bool { return s.Claim == sinks.Stdout })
}

// SearchCommand returns the command that prints what a sink got of these tenants, less its
// range. Where no one archive holds them all, it has a placeholder and is not complete.
func (c *Config) SearchCommand(sink string, tenants []string) (command string, complete bool) {
	dir := "ARCHIVE"
	for _, other := range c.Sinks {
		if other.Archive != nil && other.Archive.SearchDir() != "" && !slices.ContainsFunc(tenants, func(name string) bool { return !other.EntryTakes(c.currentName(name)) }) {
			dir, complete = display.ShellWord(other.Archive.SearchDir()), true
			break
		}
	}
	path, err := filepath.Abs(c.Path)
	if err != nil {
		path = c.Path
	}
	return "auditshipper search " + dir + " --config " + display.ShellWord(path) + " --as-sink " + sink, complete
}

// readSinks reads the rules of the sink that is needed even in an offline config.
func (c *Config) readSinks(root *setting.Block, needed string) {
	blocks := root.Blocks("sinks")
	if len(blocks) == 0 {
		root.Fail("sinks", "no sinks, so records would go nowhere; add one such as `- {name: local, type: file, path: audit.jsonl}`")
	}
	types := slices.Sorted(maps.Keys(all.Types))
	taken, claims := names{}, claims{}
	var blockOfEach []*setting.Block
	for _, block := range blocks {
		sink := Sink{Name: taken.read(block), Type: block.Choice("type", "", types...), Tenants: c.readSinkTenants(block)}
		sink.Queue = sink.Name
		block.Has("tls") // Every sink takes it; those with a network read it.
		if sink.Type == "" {
			block.Fail("type", "missing; set it to one of %s", strings.Join(types, ", "))
			block.IgnoreRest()
		} else {
			sink.Target = sinks.Renewing(all.Types[sink.Type])(block)
			if strings.EqualFold(sink.Name, needed) {
				block.Online(func() { sink.Rules = c.readRules(block, sink) })
			} else {
				sink.Rules = c.readRules(block, sink)
			}
		}
		for _, part := range c.perTenant(block, sink) {
			claims.add(block, part)
			c.Sinks, blockOfEach = append(c.Sinks, part), append(blockOfEach, block)
		}
	}
	c.refuseNesting(blockOfEach)
}

// claims holds the name of the sink that writes to each place.
type claims map[string]string

func (c claims) add(block *setting.Block, sink Sink) {
	claim := func(key, place string) {
		if other, claimed := c[place]; claimed && place != "" {
			block.Fail(key, "the sink %s writes to %s too; give each its own", other, place)
		}
		c[place] = sink.Name
	}
	if slices.Contains(block.Keys(), "url") {
		claim("url", sink.Claim)
	} else {
		claim("path", sink.Claim)
	}
	if sink.Archive != nil {
		claim("mirror", sink.Archive.MirrorPlace())
	}
}

func (c *Config) readSinkTenants(block *setting.Block) []string {
	wanted, known := block.Strings("tenants"), c.TenantNames()
	if block.Has("tenants") && len(wanted) == 0 {
		block.Fail("tenants", "empty, so the sink would get nothing; name tenants, or remove the key for all")
	}
	for _, name := range wanted {
		if _, err := setting.Find(name, known); err != nil && len(known) > 0 {
			block.Fail("tenants", "the tenant %v", err)
		}
	}
	return wanted
}

// routeTenants gives each tenant its sinks.
func (c *Config) routeTenants(blocks []*setting.Block) {
	for i := range c.Tenants {
		tenant := &c.Tenants[i]
		for _, sink := range c.Sinks {
			if sink.Takes(tenant.Name) {
				tenant.Sinks = append(tenant.Sinks, sink.Queue)
			}
		}
		if len(tenant.Sinks) == 0 && len(c.Sinks) > 0 {
			blocks[i].Fail("name", "no sink takes %q, so its records would go nowhere; add it to a sink's tenants", tenant.Name)
		}
	}
}
