package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/audit"
	"auditshipper/internal/config"
	"auditshipper/internal/platform/progress"
	archivesink "auditshipper/internal/sinks/archive"
)

// ReplayRequest asks for archived events to be sent to a sink. Its range may
// have open ends, and its tenants need not be in the config.
type ReplayRequest struct {
	Selection
	// Dir is absolute.
	Dir  string `json:"dir"`
	Sink string `json:"sink"`
	// SkipDamaged sends what is sound although something else is not.
	SkipDamaged bool       `json:"skip_damaged"`
	Trust       scan.Trust `json:"trust,omitzero"`
}

// ReplaySummary is what a replay did. With Faults, it may have sent nothing.
type ReplaySummary struct {
	Read   int             `json:"read"`
	Faults []archive.Fault `json:"faults"`
	Sinks  []SinkSummary   `json:"sinks"`
}

// Replay sends archived events to a sink, without calling the API. It reads the
// archive twice: first to check every hash, and only then to send.
func (s *Service) Replay(ctx context.Context, request ReplayRequest, onProgress progress.Func) (summary ReplaySummary, err error) {
	u, end := s.beginJob()
	defer end()
	targets, err := u.sinksNamed(request.Sink)
	if err != nil {
		return summary, err
	}
	source, err := s.openArchive(request.Dir, request.Trust)
	if err != nil {
		return summary, err
	}
	owners, err := s.owners(u)
	if err != nil {
		return summary, err
	}
	tenants, err := tenantsToReplay(source, request.Tenants, targets, owners)
	if err != nil {
		return summary, fmt.Errorf("%w: %w", ErrUsage, err)
	}
	r := &replay{
		dir:        request.Dir,
		selection:  archive.Selection{From: request.Range.From, To: request.Range.To, Tenants: tenants},
		onProgress: throttled(onProgress),
	}
	err = r.check(ctx, source)
	// Given keys already keep out what others have signed. This comes after the check, so that it covers all that was checked.
	if err == nil && len(request.Trust.Keys) == 0 {
		err = s.requireOwnEntries(u, request.Dir)
	}
	summary = ReplaySummary{Faults: r.faults, Sinks: []SinkSummary{}}
	if err != nil || len(r.faults) > 0 && !request.SkipDamaged {
		return summary, err
	}
	if targets[0].Tenant != "" {
		targets = slices.DeleteFunc(targets, func(own config.Sink) bool { return !slices.Contains(tenants, strings.ToLower(own.Tenant)) })
	}
	summary.Sinks, err = s.runJob(ctx, u, request.RetryFor, queuesOf(targets), func(ctx context.Context) error {
		return r.send(ctx, func(events []audit.Event) error {
			if err := u.gate.Wait(ctx); err != nil {
				return err
			}
			return s.enqueue(targets, owners, events)
		})
	})
	summary.Read = r.read
	u.sealRefilled(ctx, targets[0].Name, summary.Sinks)
	s.compareAgain(ctx, u, summary.Sinks, request.RetryFor)
	u.stamp(ctx, request.RetryFor)
	return summary, err
}

// enqueue gives the events to one sink, or each to its own tenant's archive.
func (s *Service) enqueue(targets []config.Sink, owners map[string]string, events []audit.Event) error {
	if targets[0].Tenant == "" {
		return s.store.Enqueue(targets[0].Queue, events)
	}
	byTenant := map[string][]audit.Event{}
	for _, event := range events {
		owner := owners[strings.ToLower(event.Tenant)]
		byTenant[owner] = append(byTenant[owner], event)
	}
	for _, own := range targets {
		if events := byTenant[own.Tenant]; len(events) > 0 {
			if err := s.store.Enqueue(own.Queue, events); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Service) openArchive(dir string, trust scan.Trust) (*reader.Reader, error) {
	source, err := reader.OpenWithTrust(dir, trust)
	if err != nil && s.isDaemon() && !errors.Is(err, archive.ErrNewer) {
		return nil, fmt.Errorf("%w. The daemon reads the archive, and its sandbox may hide /home and /tmp", err)
	}
	return source, err
}

func (s *Service) requireOwnEntries(u *setup, dir string) error {
	if err := archivesink.RequireOwnEntries(s.store, dir, u.managers); err != nil {
		return fmt.Errorf("nothing was sent: %w. To send only what your keys have signed, add --public-key and --skip-damaged", err)
	}
	return nil
}

// tenantsToReplay returns every name that the wanted tenants have had. If none is
// wanted, it takes the sink's tenants. It refuses a tenant that the sink is not meant for.
func tenantsToReplay(source *reader.Reader, wanted []string, targets []config.Sink, owners map[string]string) (all []string, err error) {
	sink, named := targets[0], len(wanted) > 0
	taken := sink.Tenants
	if sink.Tenant != "" {
		taken = nil
		for _, own := range targets {
			taken = append(taken, own.Tenant)
		}
	}
	if !named {
		wanted = taken
	}
	isArchived := func(name string) bool { return source.RequireTenant(name) == nil }
	for _, name := range wanted {
		today := cmp.Or(owners[strings.ToLower(name)], name)
		names := []string{name}
		for other, owner := range owners {
			if owner == today {
				names = append(names, other)
			}
		}
		if named && !slices.ContainsFunc(names, isArchived) {
			return nil, source.RequireTenant(name)
		}
		isTaken := slices.ContainsFunc(targets, func(target config.Sink) bool { return target.Takes(today) })
		if !isTaken && sink.Tenant != "" {
			return nil, fmt.Errorf("the sink %s keeps no archive for %s; add that tenant to the config, and to the sink's tenants if it lists any", sink.Name, today)
		} else if !isTaken {
			return nil, fmt.Errorf("the sink %s takes only %s; add %s to its tenants", sink.Name, strings.Join(sink.Tenants, ", "), today)
		}
		all = append(all, names...)
	}
	return all, nil
}

const (
	// replayCheckShare is about how much of a replay's time the check takes.
	replayCheckShare = 0.1
	// replayBatchBytes makes a batch worth a commit to the spool.
	replayBatchBytes = 4 << 20
)

// replay is the two passes over the selected part of an archive: check, and then send.
type replay struct {
	dir        string
	selection  archive.Selection
	onProgress progress.Func

	// check sets plan and faults, and send counts the events in read.
	plan   *reader.Plan
	faults []archive.Fault
	read   int
}

func (r *replay) check(ctx context.Context, source *reader.Reader) (err error) {
	r.plan, err = source.Plan(ctx, r.selection)
	if err != nil {
		return err
	}
	r.faults = append([]archive.Fault{}, r.plan.Faults...)
	for i, day := range r.plan.Days.All() {
		r.onProgress.Report(replayCheckShare*float64(i)/float64(len(r.plan.Days)), 0)
		faults, err := r.plan.ReadDay(ctx, day, nil)
		r.faults = append(r.faults, faults...)
		if err != nil {
			return err
		}
	}
	return nil
}

// send passes on the sound events, by day and tenant, and then in the order of their
// collection. It checks the hashes again, and fails at any damage that check did not report.
func (r *replay) send(ctx context.Context, enqueue func([]audit.Event) error) error {
	var batch []audit.Event
	size := 0
	add := func(event audit.Event, _ []byte) error {
		if !r.selection.Has(event.Time) {
			return nil
		}
		r.read++
		event.Record = slices.Clone(event.Record) // The reader reuses its buffer.
		batch = append(batch, event)
		size += len(event.Record)
		if size < replayBatchBytes {
			return nil
		}
		err := enqueue(batch)
		batch, size = batch[:0], 0
		return err
	}
	for i, day := range r.plan.Days.All() {
		faults, err := r.plan.Read(ctx, day, add)
		if err != nil {
			return err
		}
		for _, fault := range faults {
			if !r.reported(fault) {
				return fmt.Errorf("%s was %s during the replay; see `auditshipper verify`", filepath.Join(r.dir, filepath.FromSlash(fault.File)), fault.Kind)
			}
		}
		sent := float64(i+1) / float64(len(r.plan.Days))
		r.onProgress.Report(replayCheckShare+(1-replayCheckShare)*sent, r.read)
	}
	return enqueue(batch)
}

func (r *replay) reported(fault archive.Fault) bool {
	return slices.ContainsFunc(r.faults, func(known archive.Fault) bool { return known.File == fault.File && known.Kind == fault.Kind })
}
