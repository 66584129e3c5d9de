package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/platform/progress"
	"auditshipper/internal/poller"
	"auditshipper/internal/service/reconcile"
)

// Reconciliation is how each tenant compares with the API.
type Reconciliation struct {
	// OK is whether every tenant was compared and has no gap.
	OK      bool               `json:"ok"`
	Tenants []TenantComparison `json:"tenants"`
	// Sinks holds those that take one of the tenants and have a backlog or dead letters.
	Sinks []SinkStatus `json:"sinks,omitempty"`
}

// TenantComparison has only the days that differ.
type TenantComparison struct {
	Name  string          `json:"name"`
	Range poller.Range    `json:"range"`
	API   int             `json:"api"`
	Days  []reconcile.Day `json:"days"`
	Error string          `json:"error,omitempty"`

	// What was compared: under which filters, with which archives, and but for which ranges.
	Products     []string      `json:"products,omitempty"`
	GeoLocations []string      `json:"geo_locations,omitempty"`
	Archives     []string      `json:"archives,omitempty"`
	GivenUp      coverage.Gaps `json:"given_up,omitempty"`
	// NoRecords is whether the API showed no record while none is known.
	NoRecords bool `json:"unwitnessed,omitempty"`
}

var errBlank = errors.New("the API shows no record at all, not even a known one, so its empty answers prove nothing; try again later")

// Reconcile compares the API with the state and each archive. It takes a zero
// end of the range for "as far as makes sense".
func (s *Service) Reconcile(ctx context.Context, request Selection, onProgress progress.Func) (result Reconciliation, err error) {
	u, end := s.beginJob()
	defer end()
	pollers, err := u.pollersNamed(request.Tenants)
	if err != nil {
		return result, err
	}
	known, err := s.store.Tenants()
	if err == nil {
		err = refuseAccidentalID(u.Config, known)
	}
	if err != nil {
		return result, err
	}
	comparisons := make([]reconcile.Comparison, len(pollers))
	result.Tenants = make([]TenantComparison, len(pollers))
	for i, p := range pollers {
		comparisons[i], result.Tenants[i], err = s.planComparison(u, p, request.Range)
		if err != nil {
			return result, err
		}
	}
	shareArchives(u, comparisons, result.Tenants)
	defer func() {
		tallies := make([]checkpoint.Tally, len(comparisons))
		for i, c := range comparisons {
			tallies[i] = c.Tally
		}
		err = errors.Join(err, s.store.DropTally(tallies...))
	}()

	meter := &progressMeter{parts: len(pollers), report: onProgress}
	inParallel(pollers, func(i int, p *poller.Poller) {
		options := poller.Options{RetryFor: request.RetryFor, OnProgress: meter.part()}
		result.Tenants[i].Error = describe(ctx, p.Survey(ctx, coverage.SetOf(comparisons[i].Range), comparisons[i].Tally, options))
	})
	if err := s.awaitArchives(ctx, u, request.RetryFor); err != nil {
		return result, err
	}
	result.OK = true
	for i, c := range comparisons {
		tenant := &result.Tenants[i]
		if tenant.Error == "" {
			tenant.Error = describe(ctx, compare(ctx, c, pollers[i], request.RetryFor, tenant))
		}
		result.OK = result.OK && tenant.Error == "" && !slices.ContainsFunc(tenant.Days, reconcile.Day.Gap)
	}
	result.Sinks, err = s.sinksBehind(u, pollers)
	return result, err
}

func compare(ctx context.Context, c reconcile.Comparison, p *poller.Poller, retryFor time.Duration, tenant *TenantComparison) error {
	days, total, err := c.Run(ctx)
	if suspect := vanishedDays(days); err == nil && len(suspect) > 0 {
		// One answer that lacks known records proves nothing.
		err = p.Survey(ctx, suspect.Within(c.Range), c.Tally, poller.Options{RetryFor: retryFor})
		if err == nil {
			days, total, err = c.Run(ctx)
		}
	}
	if err == nil && total == 0 {
		var known, shown bool
		known, shown, err = p.ShowsBefore(ctx, time.Now(), retryFor)
		if err == nil && known && !shown {
			err = errBlank
		}
		tenant.NoRecords = !known
	}
	if err != nil {
		return err
	}
	tenant.Days, tenant.API = append(tenant.Days, days...), total
	return noteWithdrawn(ctx, c, p, retryFor, tenant.Days)
}

func vanishedDays(days []reconcile.Day) (vanished coverage.Set) {
	for _, day := range days {
		if day.Vanished > 0 {
			vanished = vanished.With(coverage.DayOf(day.Date))
		}
	}
	return vanished
}

// minRecordsOfBlankDay keeps the removal of a quiet day's few records from failing every later comparison.
const minRecordsOfBlankDay = 5

// noteWithdrawn tells the records that have vanished from those that have aged out. It
// fails if whole days have vanished, since the API's answers for them prove nothing.
func noteWithdrawn(ctx context.Context, c reconcile.Comparison, p *poller.Poller, retryFor time.Duration, days []reconcile.Day) error {
	if len(vanishedDays(days)) == 0 {
		return nil
	}
	oldest, err := c.OldestDay()
	if err != nil {
		return err
	}
	_, olderShows, err := p.ShowsBefore(ctx, c.Range.From, retryFor)
	if err != nil {
		return err
	}
	var blank []string
	for i := range days {
		day := &days[i]
		if day.Vanished == 0 || !olderShows && !day.Date.After(oldest) {
			continue
		}
		day.Withdrawn = day.Vanished
		highest, err := c.Highest(day.Date)
		if err != nil {
			return err
		}
		if day.API == 0 && min(highest, day.Vanished) >= minRecordsOfBlankDay {
			blank = append(blank, day.Day)
		}
	}
	if blank == nil {
		return nil
	}
	return fmt.Errorf("the API shows older records, but none of some days that had them (%d, from %s to %s), so those answers prove nothing; try again later",
		len(blank), blank[0], blank[len(blank)-1])
}

func (s *Service) planComparison(u *setup, p *poller.Poller, r poller.Range) (reconcile.Comparison, TenantComparison, error) {
	now := time.Now()
	state, err := s.store.Tenant(p.Tenant.API.TenantID)
	names, namesErr := s.namesOf(p.Tenant)
	if r.To.IsZero() {
		// What the next poll of a daemon that is up to date will bring is no gap.
		overdue := u.Schedule.Next(u.Schedule.Next(state.Mark)).Add(time.Minute).Before(now)
		r.To = now
		if s.isDaemon() && state.LastError == "" && len(state.Gaps) == 0 && !overdue && !u.gate.Full() && state.Mark.After(r.From) {
			r.To = state.Mark
		}
	}
	r = r.WholeSeconds()
	c := reconcile.Comparison{
		Store: s.store, Tally: s.store.NewTally(), Identity: p.Tenant.API.Identity(), State: state, Names: names, Range: r,
	}
	return c, TenantComparison{
		Name: p.Tenant.Name, Range: r, Days: []reconcile.Day{},
		Products: p.Tenant.Products, GeoLocations: p.Tenant.GeoLocations, GivenUp: state.GivenUp.Within(r),
	}, errors.Join(err, namesErr)
}

// shareArchives gives each comparison the archives that take its tenant.
func shareArchives(u *setup, comparisons []reconcile.Comparison, tenants []TenantComparison) {
	for n, sink := range u.Sinks {
		manager := u.managers[n]
		if manager == nil {
			continue
		}
		shared, takers := &reconcile.Archive{Sink: sink.Name, Dir: manager.Dir(), KeptFrom: manager.KeptFrom(time.Now()), OnHold: manager.IsOnHold()}, 0
		for i := range comparisons {
			if c := &comparisons[i]; sink.Takes(tenants[i].Name) {
				takers++
				if c.Range.To.After(shared.Range.To) {
					shared.Range = c.Range // They all begin alike.
				}
				shared.Tenants = append(shared.Tenants, c.Names...)
				c.Archives, tenants[i].Archives = append(c.Archives, shared), append(tenants[i].Archives, sink.Name)
			}
		}
		if takers == len(u.Tenants) {
			shared.Tenants = nil // All are quicker to select than many.
		}
	}
}

func (s *Service) sinksBehind(u *setup, pollers []*poller.Poller) (behind []SinkStatus, err error) {
	cursors, err := s.store.Cursors()
	for _, sink := range u.Sinks {
		cursor := cursors.Of(sink.Queue)
		takesTenant := func(p *poller.Poller) bool { return sink.Takes(p.Tenant.Name) }
		if cursor.Backlog+cursor.DeadLetters > 0 && slices.ContainsFunc(pollers, takesTenant) {
			behind = append(behind, SinkStatus{Name: sink.Name, Tenant: sink.Tenant, Type: sink.Type, Backlog: cursor.Backlog, DeadLetters: cursor.DeadLetters, LastError: cursor.LastError})
		}
	}
	return behind, err
}

// awaitArchives lets the daemon write what it has just collected. Any other
// holder of the state must ship nothing.
func (s *Service) awaitArchives(ctx context.Context, u *setup, retryFor time.Duration) error {
	if !s.isDaemon() {
		return nil
	}
	archives := []string{}
	for _, sink := range u.Sinks {
		if sink.Archive != nil {
			archives = append(archives, sink.Queue)
		}
	}
	_, err := s.runJob(ctx, u, retryFor, archives, func(context.Context) error { return nil })
	return err
}
