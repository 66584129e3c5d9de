package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller"
)

// askAgainAfter is how often the API is asked for events that it did not have the last time.
const askAgainAfter = day

// RequestComparison makes the next Refill compare, if the last one found anything, and
// reports whether it did. Call it after a command that may have given the archive what it lacked.
func (m *Manager) RequestComparison() (bool, error) {
	known, _, _, err := m.load()
	if err != nil || len(known.Found) == 0 {
		return false, err
	}
	return true, m.update(func(a *checkpoint.Archive) { a.Requested++ })
}

// RefillDue reports whether Refill has anything to do.
func (m *Manager) RefillDue() bool {
	known, _, _, _ := m.load() // Whatever is wrong with the state, the sink reports.
	return known.Requested > known.Served || known.AwaitsRefill() || lacksEvents(known.Found) && time.Since(known.Asked).Abs() > askAgainAfter
}

func lacksEvents(found map[string]checkpoint.Incomplete) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(found)), func(i checkpoint.Incomplete) bool { return len(i.Lacking) > 0 })
}

// Refill compares the archive with what was collected, if that is due, and collects again
// what it lacks. The sink must be running. It reports false if that has to wait.
func (m *Manager) Refill(ctx context.Context, options poller.Options) (finished bool, err error) {
	err = m.refilling.during(ctx, func() error {
		if !m.RefillDue() {
			return nil
		}
		return m.refill(ctx, options)
	})
	if errors.Is(err, errPostponed) {
		return false, nil
	}
	return err == nil, m.noteOutcome(ctx, "refilling", err)
}

func (m *Manager) refill(ctx context.Context, options poller.Options) error {
	first, found, err := m.compareAndSave(ctx)
	if err != nil {
		return err
	}
	needsSeal := slices.ContainsFunc(slices.Collect(maps.Values(found)), func(i checkpoint.Incomplete) bool { return len(i.Refused) > 0 })
	last := first
	if lacksEvents(found) || needsSeal || first.AwaitsRefill() {
		if err := m.collectAgain(ctx, first, found, options); err != nil {
			return err
		}
		if err := m.SealAgain(ctx); err != nil {
			return err
		}
		last, _, err = m.compareAndSave(ctx)
		if err != nil {
			return err
		}
	}
	return m.update(func(a *checkpoint.Archive) {
		a.Served, a.Refilled, a.Asked = last.Requested, first.Adoptions, time.Now().UTC().Truncate(time.Second)
	})
}

// compareAndSave returns the state's record from before the comparison, and the result less what has been accepted.
func (m *Manager) compareAndSave(ctx context.Context) (known checkpoint.Archive, open map[string]checkpoint.Incomplete, err error) {
	known, err = m.loadOrRegister()
	if err != nil {
		return known, nil, err
	}
	if known.Anchor.Head == "" || known.Faults > len(known.BeyondRepair) || m.Held() != nil || m.mirrorHold(known) != nil || m.awaitsFirstPoll() {
		return known, nil, errPostponed
	}
	found, err := m.compare(ctx, known)
	if err != nil {
		return known, nil, err
	}
	err = m.update(func(a *checkpoint.Archive) {
		a.Found, a.Asked = nil, time.Time{}
		for id, all := range found {
			rest, stillAccepted := withoutAccepted(all, a.Accepted[id])
			if !rest.IsZero() {
				a.Found = withEntry(a.Found, id, rest)
			}
			delete(a.Accepted, id)
			if !stillAccepted.IsZero() {
				a.Accepted = withEntry(a.Accepted, id, stillAccepted)
			}
		}
		open = a.Found
	})
	return known, open, err
}

func (m *Manager) awaitsFirstPoll() bool {
	return slices.ContainsFunc(m.tenants, func(p *poller.Poller) bool {
		state, _ := m.group.store.Tenant(p.Tenant.API.TenantID) // The comparison reports a state that cannot be read.
		return state.Polled.IsZero() && state.LastSuccess.IsZero() && state.LastError == ""
	})
}

// collectAgain has the API's records of the days that lack events sent to this sink again.
func (m *Manager) collectAgain(ctx context.Context, known checkpoint.Archive, found map[string]checkpoint.Incomplete, options poller.Options) error {
	for _, p := range m.tenants {
		ranges, err := m.rangesToCollect(p, found[p.Tenant.API.TenantID], known.AwaitsRefill())
		if err != nil {
			return err
		}
		for _, r := range ranges {
			m.logAbout(p.Tenant.Name).Info("collecting again what the archive lacks", zap.Stringer("range", r))
			_, err := p.Backfill(ctx, poller.Backfill{Range: r, Resend: m.Queue(), Options: options})
			// A gap is a condition of its own.
			if _, leftGap := errors.AsType[*poller.Problem](err); err != nil && !leftGap {
				return fmt.Errorf("tenant %s: %w", p.Tenant.Name, err)
			}
		}
	}
	return m.awaitDelivery(ctx)
}

func (m *Manager) rangesToCollect(p *poller.Poller, found checkpoint.Incomplete, replaced bool) (coverage.Set, error) {
	id, now := p.Tenant.API.TenantID, time.Now().UTC().Truncate(time.Second)
	state, stateErr := m.group.store.Tenant(id)
	misdated, misdatedErr := m.group.store.HasMisdated(id)
	keptFrom, err := m.keptFrom(now)
	if err := cmp.Or(stateErr, misdatedErr, err); err != nil || state.Scope.Start.IsZero() {
		return nil, err
	}
	var collected coverage.Set
	for _, r := range state.Extent(now) {
		collected = collected.With(r.Widen(coverage.Margin)) // A query also collects what lies in its margins.
	}
	collected = collected.Without(coverage.Range{To: keptFrom})
	// Nothing tells which query returns a misdated record, or whether the archive should still have it.
	if misdated && (replaced || len(found.Lacking) > 0) {
		return collected, nil
	}
	return collected.Within(lackingDays(found)...), nil
}
