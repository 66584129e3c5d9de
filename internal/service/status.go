package service

import (
	"cmp"
	"context"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/condition"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller"
	"auditshipper/internal/sinks"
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
	// Conditions is all that is wrong. It is nil only from a daemon of an earlier version.
	Conditions condition.List `json:"conditions"`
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
	Name string `json:"name"`
	// Tenant is set for one tenant's own archive.
	Tenant      string `json:"tenant,omitempty"`
	Type        string `json:"type,omitempty"`
	Backlog     int    `json:"backlog"`
	DeadLetters int    `json:"dead_letters"`
	// WaitingSeconds is how long it has had a backlog and taken none of it, beyond a chat sink's interval.
	WaitingSeconds int64  `json:"waiting_seconds,omitempty"`
	LastError      string `json:"last_error,omitempty"`
	// Head is the end of an archive's chain.
	Head    string              `json:"head,omitempty"`
	Archive *archivesink.Status `json:"archive,omitempty"`
}

// Title names it in a message.
func (s SinkStatus) Title() string { return sinks.Title(s.Name, s.Tenant) }

// Status reads the state, and changes nothing.
func (s *Service) Status(context.Context) (Status, error) { return s.status(s.current()) }

func (s *Service) status(u *setup) (Status, error) {
	status := Status{
		Running: s.isDaemon(), State: s.StatePath(), Spool: SpoolStatus{s.store.SpoolBytes(), u.SpoolMaxSize, u.gate.Full()},
		Conditions: append(condition.List{}, slices.Concat(s.stateConditions(u), s.processConditions(u))...),
	}
	var err error
	status.Config, err = filepath.Abs(u.Path)
	err = cmp.Or(err, s.addTenants(u, &status), s.addSinks(u, &status))
	// A state that was overwritten cannot be read, and its condition says why.
	if err != nil && !status.Conditions.Has(condition.StateLost) {
		return status, err
	}
	s.conditionTimes.stamp(s.store, status.Conditions)
	return status, nil
}

func (s *Service) addTenants(u *setup, status *Status) error {
	now := time.Now()
	for i, tenant := range u.Tenants {
		state, err := s.store.Tenant(tenant.API.TenantID)
		if err != nil {
			return err
		}
		status.Conditions = append(status.Conditions, u.pollers[i].Conditions(&state)...)
		if state.Scope.Start.IsZero() {
			state.Scope.Start = tenant.Start.At(now)
		}
		reached := state.Mark
		if reached.IsZero() {
			reached = state.Scope.Start
		}
		state.LastError = u.pollers[i].LastError(&state)
		if problem := u.pollers[i].Problem(&state); problem != nil && state.LastError == "" {
			state.LastError = problem.Error()
		}
		found := TenantStatus{
			Name: tenant.Name, Mark: state.Mark, LagSeconds: int64(max(now.Sub(reached), 0).Seconds()),
			LastSuccess: state.LastSuccess, LastSweep: state.SweptAt, LastError: cmp.Or(state.LastError, state.SweepError),
			Gaps: state.OpenGaps(), GivenUp: state.GivenUp, UnsettledDays: state.UnsettledDays(now),
		}
		found.DaysAwaitingSweep, err = s.daysAwaitingSweep(tenant, &state, now)
		if err != nil {
			return err
		}
		status.Tenants = append(status.Tenants, found)
	}
	return nil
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

func (s *Service) addSinks(u *setup, status *Status) error {
	cursors, err := s.store.Cursors()
	if err != nil {
		return err
	}
	for i, sink := range u.Sinks {
		found, conditions, err := s.sinkStatus(u, i, cursors.Of(sink.Queue))
		if err != nil {
			return err
		}
		status.Sinks = append(status.Sinks, found)
		status.Conditions = append(status.Conditions, slices.Concat(conditions, found.deadLetterConditions(), found.mirrorLagConditions(defaultMirrorLag))...)
	}
	removed, err := s.removedSinks(u.Config)
	for _, name := range slices.Sorted(maps.Keys(removed)) {
		forget := "`auditshipper forget-sink " + name + "`"
		status.Sinks = append(status.Sinks, SinkStatus{
			Name: name, Backlog: removed[name].Backlog, DeadLetters: removed[name].DeadLetters,
			LastError: "it has left the config; put it back, or run " + forget,
		})
		status.Conditions = append(status.Conditions,
			condition.NewError(condition.SinkFailing, "it has left the config while the state keeps events for it", "Put it back, or drop them with "+forget).OfSink(name))
	}
	return err
}

func (s *Service) sinkStatus(u *setup, i int, cursor checkpoint.Cursor) (status SinkStatus, list condition.List, err error) {
	sink, manager := u.Sinks[i], u.managers[i]
	status = SinkStatus{Name: sink.Name, Tenant: sink.Tenant, Type: sink.Type, Backlog: cursor.Backlog, DeadLetters: cursor.DeadLetters, LastError: cursor.LastError}
	if cursor.Backlog > 0 && cursor.WaitingSince > 0 {
		waiting := time.Since(time.Unix(cursor.WaitingSince, 0))
		if sink.Chat != nil {
			waiting -= sink.Chat.Interval
		}
		status.WaitingSeconds = max(int64(waiting.Seconds()), 0)
	}
	if failure := u.stats[i].Failure().Err; failure != nil {
		status.LastError = failure.Error()
	}
	if failure := s.deliveryFailure.Load(); failure != nil {
		status.LastError = *failure
	}
	if manager == nil {
		if status.LastError != "" {
			list = condition.List{sinks.Failing(status.LastError).OfSink(sink.Name)}
		}
		return status, list, nil
	}

	status.Head, err = manager.TrustedHead()
	if err != nil {
		status.LastError = cmp.Or(status.LastError, err.Error())
	}
	archive, list, err := manager.Status(status.LastError)
	status.Archive = &archive
	// A write that has failed says more than that the disk is full.
	failures := slices.DeleteFunc(list.Errors(), func(c condition.Condition) bool { return c.Code == condition.DiskFull })
	if len(failures) > 0 {
		status.LastError = failures[0].Text()
		if code := failures[0].Code; code == condition.SinkFailing || code == condition.MirrorBehind {
			status.LastError = failures[0].Message // Their fix only points to the message.
		}
	}
	return status, list, err
}
