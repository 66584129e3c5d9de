package service

import (
	"maps"
	"slices"
	"sync"
	"time"

	"auditshipper/internal/poller"
)

// Counts is a snapshot of what only this process knows, counted from its start.
type Counts struct {
	Tenants []TenantCounts
	// Sinks has no backlogs and no errors, which Status gives.
	Sinks []SinkSummary
	// ReloadRefused is whether the last reload failed.
	ReloadRefused bool
}

// TenantCounts is what was asked and collected for one tenant.
type TenantCounts struct {
	Name string
	poller.Counts
	// Replies is by HTTP status, with 0 for a request that got none.
	Replies map[int]int
	// CertificateExpiry is zero for an app with a secret.
	CertificateExpiry time.Time
}

// Counts covers the tenants and sinks of the config that is in force.
func (s *Service) Counts() Counts {
	u := s.current()
	counts := Counts{ReloadRefused: s.reloadRefusal.Load() != nil}
	for _, tenant := range u.Tenants {
		counted := s.counter.of(tenant.Name)
		if certificate := tenant.API.Credential().Certificate; certificate != nil {
			counted.CertificateExpiry = certificate.Expiry()
		}
		counts.Tenants = append(counts.Tenants, counted)
	}
	for i, sink := range u.Sinks {
		counted := countsOf(u.stats[i])
		counted.Name, counted.Tenant = sink.Name, sink.Tenant
		counts.Sinks = append(counts.Sinks, counted)
	}
	return counts
}

// tenantCounter keeps the tenants' counts by name, across reloads.
type tenantCounter struct {
	mu      sync.Mutex
	tenants map[string]*TenantCounts
}

func (t *tenantCounter) with(tenant string, use func(*TenantCounts)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.tenants == nil {
		t.tenants = map[string]*TenantCounts{}
	}
	if t.tenants[tenant] == nil {
		t.tenants[tenant] = &TenantCounts{Name: tenant, Replies: map[int]int{}}
	}
	use(t.tenants[tenant])
}

func (t *tenantCounter) addRecords(tenant string, counts poller.Counts) {
	t.with(tenant, func(c *TenantCounts) { c.Add(counts) })
}

func (t *tenantCounter) addReply(tenant string, status int) {
	t.with(tenant, func(c *TenantCounts) { c.Replies[status]++ })
}

func (t *tenantCounter) of(tenant string) (counts TenantCounts) {
	t.with(tenant, func(c *TenantCounts) {
		counts = *c
		counts.Replies = maps.Clone(c.Replies)
	})
	return counts
}

func (t *tenantCounter) keepOnly(tenants []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.tenants, func(name string, _ *TenantCounts) bool { return !slices.Contains(tenants, name) })
}
