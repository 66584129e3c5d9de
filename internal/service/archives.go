package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"auditshipper/internal/config"
	"auditshipper/internal/poller"
	archivesink "auditshipper/internal/sinks/archive"
)

// newKeepers returns an entry for each sink, which is nil unless that is an archive.
func (s *Service) newKeepers(c *config.Config, pollers []*poller.Poller) []*archivesink.Keeper {
	group := archivesink.NewGroup(s.store, c.StateDir, pollers)
	keepers := make([]*archivesink.Keeper, len(c.Sinks))
	for i, sink := range c.Sinks {
		if settings, isArchive := sink.Archive.(archivesink.Settings); isArchive {
			keepers[i] = group.Add(sink.Name, settings, s.log.Logger)
		}
	}
	return keepers
}

// takeCustody has the config's archives opened through their keepers, which it
// returns with an entry for each sink.
func (s *Service) takeCustody(c *config.Config, pollers []*poller.Poller) []*archivesink.Keeper {
	keepers := s.newKeepers(c, pollers)
	for i, keeper := range keepers {
		if keeper != nil {
			c.Sinks[i].Open = keeper.Open
		}
	}
	return keepers
}

// checkArchives does now, for the config's checks, what needs the state.
func (s *Service) checkArchives(c *config.Config) {
	for i, keeper := range s.newKeepers(c, nil) {
		if keeper != nil {
			c.Sinks[i].Open = keeper.OpenChecked()
		}
	}
}

// keeperNamed returns nil for a sink that is no archive.
func (u *setup) keeperNamed(name string) (*archivesink.Keeper, error) {
	sink, err := u.sinkNamed(name)
	if err != nil {
		return nil, err
	}
	return u.keepers[slices.Index(u.SinkNames(), sink.Name)], nil
}

// upkeep applies an archive's retention as of now, which is a vouchedTime, and seals what has settled.
func upkeep(ctx context.Context, keeper *archivesink.Keeper, now time.Time) error {
	if err := keeper.Tend(ctx, now); err != nil {
		return err
	}
	_, err := keeper.Seal(ctx)
	return err
}

// sealRefilled seals the days that an archive may have lacked until it was sent old events.
func (u *setup) sealRefilled(ctx context.Context, name string, summaries []SinkSummary) {
	keeper, _ := u.keeperNamed(name) // No name, no keeper.
	for i := range summaries {
		if keeper != nil && summaries[i].Name == keeper.Name && summaries[i].Error == "" {
			summaries[i].Error = describe(ctx, keeper.SealAnew(ctx))
		}
	}
}

// RepairRequest asks for an archive sink's faults to be put right.
type RepairRequest struct {
	Sink     string        `json:"sink"`
	RetryFor time.Duration `json:"retry_for"`
}

// Repaired is what a repair did, and what it left.
type Repaired = archivesink.Repaired

// Repair puts right what verifying an archive finds.
func (s *Service) Repair(ctx context.Context, request RepairRequest, onProgress func(Progress)) (Repaired, error) {
	u, end := s.beginJob()
	defer end()
	keeper, err := u.keeperNamed(request.Sink)
	if err == nil && keeper == nil {
		err = fmt.Errorf("%w: the sink %s is no archive; for another sink, see `auditshipper backfill --resend`", ErrUsage, request.Sink)
	}
	if err != nil {
		return Repaired{}, err
	}
	var last time.Time
	return keeper.Repair(ctx, request.RetryFor, func(fraction float64, events int) {
		if time.Since(last) > 50*time.Millisecond {
			last = time.Now()
			onProgress(Progress{fraction, events})
		}
	})
}

// SinkConsents is what waited for consent in a sink.
type SinkConsents struct {
	Name     string                `json:"name"`
	Consents []archivesink.Consent `json:"consents"`
}

func (s *Service) acceptSinks(ctx context.Context, u *setup, names []string, dryRun bool) ([]SinkConsents, error) {
	accepted := []SinkConsents{}
	for _, name := range names {
		keeper, err := u.keeperNamed(name)
		consents := []archivesink.Consent{}
		if keeper != nil {
			name = keeper.Name
			if consents, err = keeper.Accept(ctx, dryRun); !dryRun && len(consents) > 0 {
				u.stats[slices.Index(u.keepers, keeper)].Hurry()
				err = errors.Join(err, upkeep(ctx, keeper, s.vouchedTime(u)))
			}
		}
		if err != nil {
			return nil, err
		}
		accepted = append(accepted, SinkConsents{name, consents})
	}
	return accepted, nil
}

// Keepers returns those of the config's archives.
func (h Shift) Keepers() []*archivesink.Keeper {
	return slices.DeleteFunc(slices.Clone(h.setup.keepers), func(keeper *archivesink.Keeper) bool { return keeper == nil })
}

// Settling returns a channel that is closed once a day has settled.
func (h Shift) Settling() <-chan struct{} { return h.service.store.Settling() }

// vouchedTime is the newest mark, or zero. A mark never passes the API's clock,
// so a local clock that leaps ahead cannot empty an archive.
func (s *Service) vouchedTime(u *setup) (newest time.Time) {
	tenants, _ := s.tenantStatuses(u) // An unreadable state vouches for nothing.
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
