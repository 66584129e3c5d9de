package service

import (
	"context"
	"errors"
	"fmt"

	"auditshipper/internal/config"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller"
	archivesink "auditshipper/internal/sinks/archive"
)

// AcceptRequest confirms what is waiting in the tenants and sinks that it names.
type AcceptRequest struct {
	Tenants []string `json:"tenants"`
	Sinks   []string `json:"sinks"`
	// DryRun only lists it.
	DryRun bool `json:"dry_run"`
}

// Acceptance is what was waiting for confirmation.
type Acceptance struct {
	DryRun  bool                  `json:"dry_run"`
	Tenants []TenantConfirmations `json:"tenants"`
	Sinks   []SinkConfirmations   `json:"sinks"`
}

// TenantConfirmations is the gaps that a tenant had, and whatever else waited for confirmation.
type TenantConfirmations struct {
	Name          string                     `json:"name"`
	Gaps          coverage.Gaps              `json:"gaps"`
	Confirmations []archivesink.Confirmation `json:"consents"`
}

// Accept gives up the tenants' gaps, and lets the tenants and sinks go on.
func (s *Service) Accept(ctx context.Context, request AcceptRequest) (Acceptance, error) {
	u, end := s.beginJob()
	defer end()
	result := Acceptance{DryRun: request.DryRun, Tenants: []TenantConfirmations{}}
	// Nothing is confirmed before every name is known to be right.
	pollers, chosen, err := u.chooseToAccept(request)
	if err == nil {
		result.Sinks, err = s.acceptSinks(ctx, u, chosen, request.DryRun)
	}
	if err != nil {
		return result, err
	}
	for _, p := range pollers {
		gaps, confirmations, err := p.Accept(request.DryRun)
		if err != nil {
			return result, err
		}
		tenant := TenantConfirmations{p.Tenant.Name, append(coverage.Gaps{}, gaps...), []archivesink.Confirmation{}}
		for _, confirmation := range confirmations {
			tenant.Confirmations = append(tenant.Confirmations, archivesink.Confirmation(confirmation))
		}
		result.Tenants = append(result.Tenants, tenant)
	}
	return result, nil
}

// chooseToAccept returns no tenant if the names choose archives. The fix for
// one tenant's archive must not give up that tenant's gaps as well.
func (u *setup) chooseToAccept(request AcceptRequest) (pollers []*poller.Poller, chosen []config.Sink, err error) {
	if len(request.Tenants) > 0 {
		pollers, err = u.pollersNamed(request.Tenants)
	}
	for i := 0; i < len(request.Sinks) && err == nil; i++ {
		var found []config.Sink
		found, err = u.sinksNamed(request.Sinks[i])
		if err == nil && found[0].Tenant != "" {
			pollers = nil
			found, err = u.ownArchivesOf(request.Tenants, found)
		}
		chosen = append(chosen, found...)
	}
	return pollers, chosen, err
}

// SinkConfirmations is what waited for confirmation in a sink, or in one tenant's own archive.
type SinkConfirmations struct {
	Name          string                     `json:"name"`
	Tenant        string                     `json:"tenant,omitempty"`
	Confirmations []archivesink.Confirmation `json:"consents"`
}

func (s *Service) acceptSinks(ctx context.Context, u *setup, chosen []config.Sink, dryRun bool) ([]SinkConfirmations, error) {
	accepted := []SinkConfirmations{}
	for _, sink := range chosen {
		i := u.indexes[sinkID{sink.Name, sink.Tenant}]
		manager := u.managers[i]
		if manager == nil {
			accepted = append(accepted, SinkConfirmations{Name: sink.Name, Confirmations: []archivesink.Confirmation{}})
			continue
		}
		confirmations, err := manager.Accept(ctx, dryRun)
		if !dryRun && len(confirmations) > 0 {
			u.stats[i].Hurry()
			err = errors.Join(err, maintain(ctx, manager, u.archives.ConfirmedTime()))
		}
		if err != nil && sink.Tenant != "" {
			return nil, fmt.Errorf("the archive of %s: %w", sink.Tenant, err)
		} else if err != nil {
			return nil, err
		}
		accepted = append(accepted, SinkConfirmations{sink.Name, sink.Tenant, confirmations})
	}
	return accepted, nil
}
