package daemon

import (
	"context"
	"errors"
	"slices"
	"time"

	"auditshipper/internal/poller"
	"auditshipper/internal/reconcile"
)

// Reconciliation is how each tenant compares with the API.
type Reconciliation struct {
	// OK is whether every tenant was compared and has no gap.
	OK      bool               `json:"ok"`
	Tenants []TenantComparison `json:"tenants"`
}

// TenantComparison has only the days that differ.
type TenantComparison struct {
	Name  string          `json:"name"`
	Range poller.Range    `json:"range"`
	API   int             `json:"api"`
	Days  []reconcile.Day `json:"days"`
	Error string          `json:"error,omitempty"`
}

// reconcile takes a zero end of the range for "as far as makes sense".
func (s *Service) reconcile(ctx context.Context, request Selection, onProgress func(Progress)) (result Reconciliation, err error) {
	u, end := s.beginJob()
	defer end()
	pollers, err := u.pollersNamed(request.Tenants)
	if err != nil {
		return result, err
	}
	comparisons := make([]reconcile.Comparison, len(pollers))
	for i, p := range pollers {
		if comparisons[i], err = s.planComparison(u, p, request.Range); err != nil {
			return result, err
		}
	}
	defer func() {
		for _, c := range comparisons {
			err = errors.Join(err, s.store.DropTally(c.Tally))
		}
	}()

	result.Tenants = make([]TenantComparison, len(pollers))
	meter := &progressMeter{parts: len(pollers), report: onProgress}
	inParallel(pollers, func(i int, p *poller.Poller) {
		c := comparisons[i]
		err := p.Survey(ctx, c.Range, c.Tally, request.RetryFor, meter.part())
		result.Tenants[i] = TenantComparison{Name: p.Name, Range: c.Range, Days: []reconcile.Day{}, Error: describe(ctx, err)}
	})
	if err := s.awaitArchives(ctx, u, request.RetryFor); err != nil {
		return result, err
	}
	result.OK = true
	for i, c := range comparisons {
		tenant := &result.Tenants[i]
		if tenant.Error == "" {
			days, total, err := c.Run(ctx)
			tenant.Days, tenant.API, tenant.Error = append(tenant.Days, days...), total, describe(ctx, err)
		}
		result.OK = result.OK && tenant.Error == "" && !slices.ContainsFunc(tenant.Days, reconcile.Day.Gap)
	}
	return result, nil
}

func (s *Service) planComparison(u *setup, p *poller.Poller, r poller.Range) (reconcile.Comparison, error) {
	now := time.Now()
	state, err := s.store.Tenant(p.API.TenantID)
	if r.To.IsZero() {
		// What a healthy daemon's next poll will bring is no gap.
		if r.To = now; s.isDaemon() && state.LastError == "" && state.Mark.After(r.From) {
			r.To = state.Mark
		}
	}
	c := reconcile.Comparison{Store: s.store, Tally: s.store.NewTally(), Tenant: p.Tenant, Range: r.WholeSeconds()}
	for _, sink := range u.Sinks {
		if sink.Archive != nil && sink.Takes(p.Name) {
			c.Archives = append(c.Archives, reconcile.Archive{Sink: sink.Name, Dir: sink.Archive.Dir, KeptFrom: sink.Archive.KeptFrom(now)})
		}
	}
	return c, err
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
			archives = append(archives, sink.Name)
		}
	}
	_, err := s.runJob(ctx, u, retryFor, archives, func(context.Context) error { return nil })
	return err
}
