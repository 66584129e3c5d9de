package service

import (
	"context"
	"errors"
	"slices"

	"auditshipper/internal/coverage"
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
	pollers, err := u.pollersNamed(request.Tenants)
	if len(request.Tenants) == 0 {
		pollers = nil
	}
	if err == nil {
		_, err = choose("sink", request.Sinks, u.SinkNames())
	}
	if err == nil {
		result.Sinks, err = s.acceptSinks(ctx, u, request.Sinks, request.DryRun)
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

// SinkConfirmations is what waited for confirmation in a sink.
type SinkConfirmations struct {
	Name          string                     `json:"name"`
	Confirmations []archivesink.Confirmation `json:"consents"`
}

func (s *Service) acceptSinks(ctx context.Context, u *setup, names []string, dryRun bool) ([]SinkConfirmations, error) {
	accepted := []SinkConfirmations{}
	for _, name := range names {
		manager, err := u.managerNamed(name)
		if err != nil {
			return nil, err
		}
		if manager == nil {
			accepted = append(accepted, SinkConfirmations{name, []archivesink.Confirmation{}})
			continue
		}
		confirmations, err := manager.Accept(ctx, dryRun)
		if !dryRun && len(confirmations) > 0 {
			u.stats[slices.Index(u.managers, manager)].Hurry()
			err = errors.Join(err, maintain(ctx, manager, u.archives.ConfirmedTime()))
		}
		if err != nil {
			return nil, err
		}
		accepted = append(accepted, SinkConfirmations{manager.Name, confirmations})
	}
	return accepted, nil
}
