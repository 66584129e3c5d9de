package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"auditshipper/internal/archive/scan"
	"auditshipper/internal/condition"
	"auditshipper/internal/config"
	"auditshipper/internal/platform/progress"
	"auditshipper/internal/poller"
	"auditshipper/internal/sinks"
	archivesink "auditshipper/internal/sinks/archive"
)

// newManagers returns an entry for each sink, which is nil unless that is an archive.
func (s *Service) newManagers(u *setup) (*archivesink.Group, []*archivesink.Manager) {
	group := archivesink.NewGroup(s.store, u.StateDir, u.pollers, func(tenant poller.Tenant) ([]string, error) {
		return s.earlierNames(u, tenant)
	})
	managers := make([]*archivesink.Manager, len(u.Sinks))
	for i, sink := range u.Sinks {
		if settings, isArchive := sink.Archive.(archivesink.Settings); isArchive {
			managers[i] = group.Add(settings, func(end uint64) { u.stats[i].Await(end) }, s.log.Logger)
		}
	}
	return group, managers
}

// checkArchives checks the config's archives against the state now. Their sinks
// report the result later, when the state may be closed.
func (s *Service) checkArchives(c *config.Config) {
	_, managers := s.newManagers(&setup{Config: c})
	for i, manager := range managers {
		if manager != nil {
			checker := manager.Checker()
			c.Sinks[i].Open = func(sinks.Env) (sinks.Sink, error) { return checker, nil }
		}
	}
}

// managerOf returns nil for a sink that is no archive.
func (u *setup) managerOf(name, tenant string) *archivesink.Manager {
	return u.managers[u.indexes[sinkID{name, tenant}]]
}

// maintain applies an archive's retention as of now, which the API has confirmed, and seals the settled days.
func maintain(ctx context.Context, manager *archivesink.Manager, now time.Time) error {
	if err := manager.Maintain(ctx, now); err != nil {
		return err
	}
	_, err := manager.Seal(ctx)
	return err
}

// sealRefilled seals the days that an archive may have lacked until it was sent old events.
func (u *setup) sealRefilled(ctx context.Context, name string, summaries []SinkSummary) {
	u.eachArchive(ctx, summaries, func(manager *archivesink.Manager) error {
		if manager.Name != name {
			return nil
		}
		return manager.SealAgain(ctx)
	})
}

// eachArchive does work for each archive whose summary has no error, and notes any failure there.
func (u *setup) eachArchive(ctx context.Context, summaries []SinkSummary, work func(*archivesink.Manager) error) {
	for i := range summaries {
		if manager := u.managerOf(summaries[i].Name, summaries[i].Tenant); manager != nil && summaries[i].Error == "" {
			summaries[i].Error = describe(ctx, work(manager))
		}
	}
}

// refill compares the archives with what was collected, where that is due, and collects again what they lack.
func (s *Service) refill(ctx context.Context, u *setup, summaries []SinkSummary, retryFor time.Duration) {
	u.eachArchive(ctx, summaries, func(manager *archivesink.Manager) error {
		if !manager.RefillDue() {
			return nil
		}
		refilled, err := s.runJob(ctx, u, retryFor, []string{manager.Queue()}, func(ctx context.Context) error {
			_, err := manager.Refill(ctx, poller.Options{RetryFor: retryFor})
			return err
		})
		if err != nil {
			return err
		}
		summary := &summaries[slices.IndexFunc(summaries, func(k SinkSummary) bool { return k.Name == manager.Name && k.Tenant == manager.Tenant })]
		summary.Delivered, summary.Backlog = summary.Delivered+refilled[0].Delivered, refilled[0].Backlog
		if refilled[0].Error != "" {
			return errors.New(refilled[0].Error)
		}
		return nil
	})
}

// compareAgain ends an archive_incomplete that a job has just fixed.
func (s *Service) compareAgain(ctx context.Context, u *setup, summaries []SinkSummary, retryFor time.Duration) {
	var incomplete []SinkSummary
	u.eachArchive(ctx, summaries, func(manager *archivesink.Manager) error {
		requested, err := manager.RequestComparison()
		if requested {
			incomplete = append(incomplete, SinkSummary{Name: manager.Name, Tenant: manager.Tenant})
		}
		return err
	})
	s.refill(ctx, u, incomplete, retryFor) // The job has done its own work, so a failure here shows only as a condition.
}

// RepairRequest asks for an archive sink's faults to be fixed.
type RepairRequest struct {
	Sink string `json:"sink"`
	// Tenant chooses the archive, in a sink that has one for each tenant.
	Tenant   string        `json:"tenant,omitempty"`
	RetryFor time.Duration `json:"retry_for"`
	Trust    scan.Trust    `json:"trust,omitzero"`
}

// Repaired is what a repair did, and what it left.
type Repaired struct {
	archivesink.Repaired
	// Conditions are those of the archive that still hold.
	Conditions condition.List `json:"conditions,omitempty"`
}

// Done reports whether the archive verifies, and nothing is left that a repair is meant to fix.
func (r Repaired) Done() bool {
	return len(r.Faults)+len(r.Problems) == 0 && !r.Conditions.Has(condition.ArchiveIncomplete)
}

// Repair fixes the faults that verifying an archive finds.
func (s *Service) Repair(ctx context.Context, request RepairRequest, onProgress progress.Func) (Repaired, error) {
	u, end := s.beginJob()
	defer end()
	manager, err := u.archiveToRepair(request)
	if err != nil {
		return Repaired{}, err
	}
	repaired, err := manager.Repair(ctx, request.RetryFor, request.Trust, throttled(onProgress))
	if err != nil {
		return Repaired{Repaired: repaired}, err
	}
	s.refill(ctx, u, []SinkSummary{{Name: manager.Name, Tenant: manager.Tenant}}, request.RetryFor) // A failure shows as a condition.
	u.stamp(ctx, request.RetryFor)
	all, err := s.watch(u)
	isOthers := func(c condition.Condition) bool { return !c.IsOfSink(manager.Name, manager.Tenant) }
	return Repaired{repaired, slices.DeleteFunc(all, isOthers)}, err
}

func (u *setup) archiveToRepair(request RepairRequest) (*archivesink.Manager, error) {
	found, err := u.sinksNamed(request.Sink)
	switch {
	case err != nil:
	case found[0].Archive == nil:
		err = fmt.Errorf("%w: the sink %s is no archive; for another sink, see `auditshipper backfill --resend`", ErrUsage, request.Sink)
	case request.Tenant == "" && len(found) > 1:
		err = fmt.Errorf("%w: the sink %s has an archive for each tenant; name one, as in --tenant %s. `auditshipper status` shows which need repair", ErrUsage, request.Sink, found[0].Tenant)
	case request.Tenant != "" && found[0].Tenant == "":
		err = fmt.Errorf("%w: all tenants share the archive %s, and it is repaired as a whole; leave --tenant out", ErrUsage, request.Sink)
	case request.Tenant != "":
		found, err = u.ownArchivesOf([]string{request.Tenant}, found)
	}
	if err != nil {
		return nil, err
	}
	return u.managerOf(found[0].Name, found[0].Tenant), nil
}

// Managers returns the manager of each archive.
func (r Run) Managers() []*archivesink.Manager {
	return slices.DeleteFunc(slices.Clone(r.setup.managers), func(manager *archivesink.Manager) bool { return manager == nil })
}

// Settling returns a channel that is closed once a day has settled.
func (r Run) Settling() <-chan struct{} { return r.service.store.Settling() }

// StampDue gets a value when an archive may have gained seals to stamp.
func (r Run) StampDue() <-chan struct{} { return r.setup.archives.StampDue() }
