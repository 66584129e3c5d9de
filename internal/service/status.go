package service

import (
	"cmp"
	"context"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller"
	archivesink "auditshipper/internal/sinks/archive"
)

// Status is how far collecting and delivering have got.
type Status struct {
	// Running is whether the daemon holds the state.
	Running bool   `json:"running"`
	Config  string `json:"config"`
	// State is the state's path, or empty before the first run has made it.
	State   string         `json:"state"`
	Spool   SpoolStatus    `json:"spool"`
	Tenants []TenantStatus `json:"tenants"`
	Sinks   []SinkStatus   `json:"sinks"`
}

// SpoolStatus is how much waits for sinks.
type SpoolStatus struct {
	Bytes    int64 `json:"bytes"`
	MaxBytes int64 `json:"max_bytes"`
	Full     bool  `json:"full"`
}

// TenantStatus has no Mark and no LastSuccess before the first of each.
type TenantStatus struct {
	Name string    `json:"name"`
	Mark time.Time `json:"mark,omitzero"`
	// LagSeconds is the age of the mark, or else of start.
	LagSeconds  int64         `json:"lag_seconds"`
	LastSuccess time.Time     `json:"last_success,omitzero"`
	LastSweep   time.Time     `json:"last_sweep,omitzero"`
	LastError   string        `json:"last_error,omitempty"`
	Gaps        coverage.Gaps `json:"gaps,omitempty"`
	// GivenUp is the gaps that have been accepted.
	GivenUp       coverage.Gaps `json:"given_up,omitempty"`
	UnsettledDays int           `json:"unsettled_days"`
	// DaysAwaitingSweep counts the unsettled days that lack only a second reading, as after a backfill.
	DaysAwaitingSweep int `json:"days_awaiting_sweep,omitempty"`
}

// SinkStatus has no Type for a sink that has left the config.
type SinkStatus struct {
	Name        string `json:"name"`
	Type        string `json:"type,omitempty"`
	Backlog     int    `json:"backlog"`
	DeadLetters int    `json:"dead_letters"`
	LastError   string `json:"last_error,omitempty"`
	// Head is the end of an archive's chain.
	Head    string              `json:"head,omitempty"`
	Archive *archivesink.Status `json:"archive,omitempty"`
}

// Status reads the state, and changes nothing.
func (s *Service) Status(context.Context) (Status, error) {
	u := s.current()
	status := Status{Running: s.isDaemon(), State: s.StatePath(), Spool: SpoolStatus{s.store.SpoolBytes(), u.SpoolMaxSize, u.gate.Full()}}
	var err error
	status.Config, err = filepath.Abs(u.Path)
	if err != nil {
		return status, err
	}
	status.Tenants, err = s.tenantStatuses(u)
	if err != nil {
		return status, err
	}
	status.Sinks, err = s.sinkStatuses(u)
	return status, err
}

func (s *Service) tenantStatuses(u *setup) ([]TenantStatus, error) {
	now := time.Now()
	statuses := make([]TenantStatus, len(u.Tenants))
	for i, tenant := range u.Tenants {
		state, err := s.store.Tenant(tenant.API.TenantID)
		if err != nil {
			return nil, err
		}
		if state.Scope.Start.IsZero() {
			state.Scope.Start = tenant.Start.At(now)
		}
		reached := state.Mark
		if reached.IsZero() {
			reached = state.Scope.Start
		}
		if failure := u.pollers[i].LastFailure(); failure != nil {
			state.LastError = failure.Error()
		}
		if problem := u.pollers[i].Problem(&state); problem != nil && state.LastError == "" {
			state.LastError = problem.Error()
		}
		statuses[i] = TenantStatus{
			Name: tenant.Name, Mark: state.Mark, LagSeconds: int64(max(now.Sub(reached), 0).Seconds()),
			LastSuccess: state.LastSuccess, LastSweep: state.SweptAt, LastError: cmp.Or(state.LastError, state.SweepError),
			Gaps: state.OpenGaps(), GivenUp: state.GivenUp, UnsettledDays: state.UnsettledDays(now),
		}
		statuses[i].DaysAwaitingSweep, err = s.daysAwaitingSweep(tenant, &state, now)
		if err != nil {
			return nil, err
		}
	}
	return statuses, nil
}

// daysAwaitingSweep leaves out the days that were too young to settle at the last sweep,
// since a healthy tenant always has those. It is zero where a sweep would not help.
func (s *Service) daysAwaitingSweep(tenant poller.Tenant, state *checkpoint.Tenant, now time.Time) (int, error) {
	// A sweep at midnight may have begun on the day before, by the API's clock.
	lastSweep := cmp.Or(state.SweptAt, now).Add(-time.Hour)
	old := coverage.Range{To: coverage.DayOf(tenant.SweepRange.Before(lastSweep)).From}
	days := state.Unsettled(now).Within(old).Within(state.Read.All...).WholeDays().Days()
	if len(days) == 0 || state.LastError != "" || state.SweepError != "" || state.Blank != nil {
		return 0, nil
	}
	// No day settles until the API has shown a record.
	latest, err := s.store.LatestKnown(tenant.API.TenantID, now)
	if latest.IsZero() {
		return 0, err
	}
	return len(days), err
}

func (s *Service) sinkStatuses(u *setup) (statuses []SinkStatus, err error) {
	cursors, err := s.store.Cursors()
	if err != nil {
		return nil, err
	}
	for i, sink := range u.Sinks {
		cursor := cursors.Of(sink.Name)
		status := SinkStatus{Name: sink.Name, Type: sink.Type, Backlog: cursor.Backlog, DeadLetters: cursor.DeadLetters, LastError: cursor.LastError}
		if failure := u.stats[i].Failure().Err; failure != nil {
			status.LastError = failure.Error()
		}
		if sink.Archive != nil {
			status.Head, err = u.managers[i].TrustedHead()
			if err != nil {
				status.LastError = cmp.Or(status.LastError, err.Error())
			}
			archive, problem, err := u.managers[i].Status()
			if err != nil {
				return nil, err
			}
			status.Archive, status.LastError = &archive, cmp.Or(problem, status.LastError)
			if archive.Mirror != nil {
				status.LastError = cmp.Or(status.LastError, archive.Mirror.LastError)
			}
		}
		statuses = append(statuses, status)
	}
	removed, err := s.removedSinks(u.Config)
	for _, name := range slices.Sorted(maps.Keys(removed)) {
		statuses = append(statuses, SinkStatus{
			Name: name, Backlog: removed[name].Backlog, DeadLetters: removed[name].DeadLetters,
			LastError: "it has left the config; put it back, or run `auditshipper forget-sink " + name + "`",
		})
	}
	return statuses, err
}
