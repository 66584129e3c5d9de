package service

import (
	"context"
	"slices"

	"auditshipper/internal/aos"
	"auditshipper/internal/aos/probe"
	"auditshipper/internal/config"
)

// Probe is ProbeConfig with the config and the secrets that this process has loaded.
func (s *Service) Probe(ctx context.Context, tenants []string, emit func(probe.Report)) error {
	return ProbeConfig(ctx, s.current().Config, tenants, emit)
}

// ProbeConfig probes the named tenants, or all, one after the other. It needs no state.
func ProbeConfig(ctx context.Context, c *config.Config, tenants []string, emit func(probe.Report)) error {
	names, err := choose("tenant", tenants, c.TenantNames())
	if err != nil {
		return err
	}
	pool := aos.NewPool(c.MaxRequests)
	defer pool.Close()
	for _, tenant := range c.Tenants {
		if !slices.Contains(names, tenant.Name) || ctx.Err() != nil {
			continue
		}
		filter := aos.Filter{Product: firstOf(tenant.Products), GeoLocation: firstOf(tenant.GeoLocations)}
		emit(probe.Run(ctx, pool, probe.Tenant{Name: tenant.Name, API: tenant.API, Filter: filter}))
	}
	return context.Cause(ctx)
}

func firstOf(values []string) string {
	if len(values) == 0 {
		return ""
	}
	return values[0]
}
