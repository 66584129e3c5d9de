package service

import (
	"context"
	"fmt"
	"slices"
	"time"

	"auditshipper/internal/archive/scan"
	"auditshipper/internal/config"
	"auditshipper/internal/platform/progress"
	"auditshipper/internal/poller"
	"auditshipper/internal/sinks"
	archivesink "auditshipper/internal/sinks/archive"
)

// newManagers returns an entry for each sink, which is nil unless that is an archive.
func (s *Service) newManagers(u *setup) []*archivesink.Manager {
	group := archivesink.NewGroup(s.store, u.StateDir, u.pollers, func(tenant poller.Tenant) ([]string, error) {
		return s.earlierNames(u, tenant)
	})
	managers := make([]*archivesink.Manager, len(u.Sinks))
	for i, sink := range u.Sinks {
		if settings, isArchive := sink.Archive.(archivesink.Settings); isArchive {
			managers[i] = group.Add(sink.Name, settings, s.log.Logger)
		}
	}
	return managers
}

// checkArchives checks the config's archives against the state now. Their sinks
// report the result later, when the state may be closed.
func (s *Service) checkArchives(c *config.Config) {
	for i, manager := range s.newManagers(&setup{Config: c}) {
		if manager != nil {
			checker := manager.Checker()
			c.Sinks[i].Open = func(sinks.Env) (sinks.Sink, error) { return checker, nil }
		}
	}
}

// managerNamed returns nil for a sink that is no archive.
func (u *setup) managerNamed(name string) (*archivesink.Manager, error) {
	sink, err := u.sinkNamed(name)
	if err != nil {
		return nil, err
	}
	return u.managers[slices.Index(u.SinkNames(), sink.Name)], nil
}

// maintain applies an archive's retention as of now, which is a confirmedTime, and seals the settled days.
func maintain(ctx context.Context, manager *archivesink.Manager, now time.Time) error {
	if err := manager.Maintain(ctx, now); err != nil {
		return err
	}
	_, err := manager.Seal(ctx)
	return err
}

// sealRefilled seals the days that an archive may have lacked until it was sent old events.
func (u *setup) sealRefilled(ctx context.Context, name string, summaries []SinkSummary) {
	manager, _ := u.managerNamed(name) // An empty name finds no manager.
	for i := range summaries {
		if manager != nil && summaries[i].Name == manager.Name && summaries[i].Error == "" {
			summaries[i].Error = describe(ctx, manager.SealAgain(ctx))
		}
	}
}

// RepairRequest asks for an archive sink's faults to be fixed.
type RepairRequest struct {
	Sink     string        `json:"sink"`
	RetryFor time.Duration `json:"retry_for"`
	Trust    scan.Trust    `json:"trust,omitzero"`
}

// Repaired is what a repair did, and what it left.
type Repaired = archivesink.Repaired

// Repair fixes the faults that verifying an archive finds.
func (s *Service) Repair(ctx context.Context, request RepairRequest, onProgress progress.Func) (Repaired, error) {
	u, end := s.beginJob()
	defer end()
	manager, err := u.managerNamed(request.Sink)
	if err == nil && manager == nil {
		err = fmt.Errorf("%w: the sink %s is no archive; for another sink, see `auditshipper backfill --resend`", ErrUsage, request.Sink)
	}
	if err != nil {
		return Repaired{}, err
	}
	return manager.Repair(ctx, request.RetryFor, request.Trust, throttled(onProgress))
}

// Managers returns the manager of each archive.
func (r Run) Managers() []*archivesink.Manager {
	return slices.DeleteFunc(slices.Clone(r.setup.managers), func(manager *archivesink.Manager) bool { return manager == nil })
}

// Settling returns a channel that is closed once a day has settled.
func (r Run) Settling() <-chan struct{} { return r.service.store.Settling() }

// confirmedTime is the newest mark, or zero. A mark never passes the API's clock,
// so a local clock that leaps ahead cannot empty an archive.
func (s *Service) confirmedTime(u *setup) (newest time.Time) {
	tenants, _ := s.tenantStatuses(u) // An unreadable state confirms no time.
	for _, tenant := range tenants {
		if tenant.Mark.After(newest) {
			newest = tenant.Mark
		}
	}
	if now := time.Now(); newest.After(now) {
		return now
	}
	return newest
}
