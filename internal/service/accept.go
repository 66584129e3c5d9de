package service

import (
	"context"
	"time"

	"auditshipper/internal/coverage"
	archivesink "auditshipper/internal/sinks/archive"
)

// Gap is a range of a tenant that could not be read.
type Gap struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
	coverage.Filter
	Reason string `json:"reason"`
}

func gapsOf(gaps coverage.Gaps) (listed []Gap) {
	for _, gap := range gaps {
		listed = append(listed, Gap{gap.From, gap.To, gap.Filter, gap.Reason})
	}
	return listed
}

// AcceptRequest gives consent to what waits for it in the tenants and sinks that it names.
type AcceptRequest struct {
	Tenants []string `json:"tenants"`
	Sinks   []string `json:"sinks"`
	// DryRun only lists it.
	DryRun bool `json:"dry_run"`
}

// Acceptance is what was waiting for consent.
type Acceptance struct {
	DryRun  bool                  `json:"dry_run"`
	Tenants []TenantConfirmations `json:"tenants"`
	Sinks   []SinkConfirmations   `json:"sinks"`
}

// TenantConfirmations is the gaps that a tenant had, and whatever else waited for consent.
type TenantConfirmations struct {
	Name     string                     `json:"name"`
	Gaps     []Gap                      `json:"gaps"`
	Consents []archivesink.Confirmation `json:"consents"`
}

// Accept gives up the tenants' gaps, and lets the tenants and sinks go on.
func (s *Service) Accept(ctx context.Context, request AcceptRequest) (Acceptance, error) {
	u, end := s.beginJob()
	defer end()
	result := Acceptance{DryRun: request.DryRun, Tenants: []TenantConfirmations{}}
	// No consent is given before every name is known to be right.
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
		tenant := TenantConfirmations{p.Name, append([]Gap{}, gapsOf(gaps)...), []archivesink.Confirmation{}}
		for _, consent := range confirmations {
			tenant.Consents = append(tenant.Consents, archivesink.Confirmation(consent))
		}
		result.Tenants = append(result.Tenants, tenant)
	}
	return result, nil
}
