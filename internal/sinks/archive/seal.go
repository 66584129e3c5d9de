package archive

import (
	"context"
	"errors"
	"maps"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/poller"
)

// Seal seals the days that have settled since it last looked, which costs little
// if none has. It reports false if that must wait for the sink's backlog.
func (m *Manager) Seal(ctx context.Context) (finished bool, err error) {
	err = m.maintaining.during(ctx, func() (err error) {
		finished, err = m.seal(ctx)
		return err
	})
	return finished, m.noteOutcome(ctx, "sealing", err)
}

func (m *Manager) seal(ctx context.Context) (finished bool, err error) {
	store := m.group.store
	sealings, err := store.Sealings(m.Dir())
	if err != nil {
		return false, err
	}
	var statements []archive.Statement
	// tried holds each tenant's Settlements, by its name.
	tried := map[string]uint64{}
	for _, p := range m.tenants {
		state, err := store.Tenant(p.Tenant.API.TenantID)
		if err != nil {
			return false, err
		}
		if sealing := sealings[p.Tenant.API.TenantID]; state.Settlements != sealing.Tried {
			more, err := m.statements(p, state, sealing.Done)
			if err != nil {
				return false, err
			}
			statements, tried[p.Tenant.Name] = append(statements, more...), state.Settlements
		}
	}
	if len(tried) == 0 {
		return true, nil
	}
	// The writer refuses a day that lacks events, and those may still be in the spool.
	// That is looked up first, so that a backlog that drains meanwhile leads to another try.
	end, written, err := m.backlogBefore(tried)
	if err != nil {
		return false, err
	}
	var sealed int
	var refused []writer.Refusal
	err = m.change(ctx, func(w *writer.Writer) (err error) {
		sealed, refused, err = w.Seal(ctx, statements)
		return err
	})
	if err != nil {
		return false, err
	}
	if sealed > 0 {
		m.log.Info("sealed settled days", zap.Int("days", sealed))
	}
	m.postponed = postponedSealing{}
	if len(refused) > 0 && !written {
		m.postponed = postponedSealing{tried, end}
		m.hurry(end)
		return false, nil
	}
	return true, m.saveSealing(sealings, tried, refused)
}

// postponedSealing is a try that waits for the sink to reach an end of the spool.
type postponedSealing struct {
	tried map[string]uint64
	end   uint64
}

// backlogBefore returns the spool's end at the first try of these settlements, and whether the sink has reached it.
// Later events do not count, since a sink with many busy tenants always has a backlog.
func (m *Manager) backlogBefore(tried map[string]uint64) (end uint64, written bool, err error) {
	end = m.postponed.end
	if !maps.Equal(tried, m.postponed.tried) {
		end, err = m.group.store.SpoolEnd()
	}
	cursor, cursorErr := m.group.store.Cursor(m.Queue())
	return end, cursor.Passed(end), errors.Join(err, cursorErr)
}

func (m *Manager) saveSealing(sealings map[string]checkpoint.Sealing, tried map[string]uint64, refused []writer.Refusal) error {
	reasons := map[string]string{}
	for _, refusal := range refused {
		reasons[refusal.Tenant] = refusal.Day.Format(time.DateOnly) + ": " + refusal.Reason
	}
	for _, p := range m.tenants {
		if settlements, wasTried := tried[p.Tenant.Name]; wasTried {
			sealing := sealings[p.Tenant.API.TenantID]
			sealing.Tried, sealing.Refusal = settlements, reasons[p.Tenant.Name]
			if sealing.Refusal == "" {
				sealing.Done = settlements
			}
			sealings[p.Tenant.API.TenantID] = sealing
		}
	}
	if err := m.group.store.SetSealings(m.Dir(), sealings); err != nil || len(refused) == 0 {
		return err
	}
	first := refused[0]
	m.logAbout(first.Tenant).Warn("some settled days were not sealed", zap.Int("days", len(refused)),
		zap.String("first", first.Day.Format(time.DateOnly)), zap.String("reason", first.Reason))
	// The comparison tells which of those days are a condition.
	defer m.wake()
	return m.update(func(a *checkpoint.Archive) { a.Requested++ })
}

// SealAgain tries every settled day again. Call it after a replay, a resend or a
// repair has given the archive events that it lacked.
func (m *Manager) SealAgain(ctx context.Context) error {
	err := m.maintaining.during(ctx, func() error {
		m.postponed = postponedSealing{}
		return m.group.store.SetSealings(m.Dir(), nil)
	})
	if err == nil {
		_, err = m.Seal(ctx)
	}
	return err
}

// statements returns what to seal for the days that settled after the given settlement.
// It leaves out the days that retention removes.
func (m *Manager) statements(p *poller.Poller, state checkpoint.Tenant, after uint64) (statements []archive.Statement, err error) {
	keptFrom, err := m.keptFrom(state.Polled)
	if err != nil {
		return nil, err
	}
	earlierNames, err := m.earlierNames(p)
	if err != nil {
		return nil, err
	}
	days, err := m.group.store.SettledDays(p.Tenant.API.TenantID)
	for _, d := range days {
		if !d.Sealable || d.Settlement <= after || d.Day.Before(keptFrom) {
			continue
		}
		s := archive.Statement{
			Tenant: p.Tenant.Name, TenantID: p.Tenant.API.TenantID, EarlierNames: earlierNames, Day: d.Day,
			API: d.API, Products: d.Products, GeoLocations: d.GeoLocations, Compared: d.Compared,
			// Misdated records are in files of their own, which the seal does not list.
			Records: max(d.Records-d.Misdated, 0), Collected: d.Collected - d.Misdated, Elsewhere: d.Undated + d.Misdated,
			AgedOut: d.AgedOut, Withdrawn: d.Removed,
			StillSettled: func() bool {
				now, err := m.group.store.Tenant(p.Tenant.API.TenantID)
				return err == nil && now.Settled.Covers(d.Covered...)
			},
		}
		for _, gap := range d.GivenUp.Ranges() {
			s.GivenUp = append(s.GivenUp, archive.Gap{From: gap.From.UTC(), To: gap.To.UTC()})
		}
		statements = append(statements, s)
	}
	return statements, err
}
