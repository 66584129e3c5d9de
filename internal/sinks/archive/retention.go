package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/condition"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/platform/durable"
)

const (
	day = 24 * time.Hour
	// confirmationTime is how long a likely typo in retention waits before it takes effect unconfirmed.
	confirmationTime = 7 * day
)

// retentionChange is a retention that differs from the one in force.
type retentionChange struct {
	reader.Expiry
	from, to string
	keptFrom time.Time
	// afterHold is set if a legal hold was in force until this change.
	afterHold bool
}

// isLikelyTypo reports whether the change would remove over three quarters of the days
// at once, as 7d in place of 7y would.
func (c retentionChange) isLikelyTypo() bool { return c.Days*4 > c.AllDays*3 }

func (c retentionChange) String() string {
	cause := fmt.Sprintf("retention has changed from %s to %s, which", cmp.Or(c.from, "none"), c.to)
	if c.afterHold {
		cause = "the legal hold has been lifted, so the retention of " + c.to
	}
	return fmt.Sprintf("%s removes %d of the archive's %d days (%d files), all before %s", cause, c.Days, c.AllDays, c.Files, c.keptFrom.Format(time.DateOnly))
}

func (c retentionChange) howToUndo() string {
	if c.afterHold {
		return "Put the hold back"
	}
	return "Put the old value back"
}

// changeOfRetention goes by the local clock, which is never behind the time that the API has confirmed.
func (m *Manager) changeOfRetention(known checkpoint.Archive) (retentionChange, error) {
	c := retentionChange{from: known.Retention, to: m.Retention(), keptFrom: m.KeptFrom(time.Now()), afterHold: known.LegalHold}
	if c.from == c.to || c.to == "" {
		return c, nil
	}
	source, err := reader.Open(m.Dir())
	if errors.Is(err, archive.ErrNoArchive) {
		return c, nil
	} else if err == nil {
		c.Expiry, err = source.PreviewExpiry(c.keptFrom)
	}
	return c, err
}

func (m *Manager) waitsUntil(known checkpoint.Archive) time.Time {
	if known.Waiting != m.Retention() {
		return time.Now().UTC().Add(confirmationTime)
	}
	return known.WaitingSince.Add(confirmationTime)
}

// retentionConditions lists why retention removes less than the config says.
func (m *Manager) retentionConditions(known checkpoint.Archive) (list condition.List, err error) {
	change, err := m.changeOfRetention(known)
	if err != nil {
		return nil, err
	}
	if change.isLikelyTypo() {
		list = append(list, condition.NewWarning(condition.RetentionWaiting, fmt.Sprintf("%s. It waits until %s", change, m.waitsUntil(known).Format(time.RFC3339)),
			change.howToUndo()+", or run "+m.command("accept")))
	}
	others, err := m.otherTenants()
	if len(others.folders) > 0 {
		list = append(list, condition.NewWarning(condition.RetentionWaiting, others.String()+", so it waits",
			fmt.Sprintf("If another instance writes to %s, give this one its own path; if not, run %s", m.Dir(), m.command("accept"))))
	}
	return list, err
}

func (m *Manager) putRetentionInForce(ctx context.Context, now time.Time) error {
	put := func(a *checkpoint.Archive) {
		a.Retention, a.LegalHold, a.Waiting, a.WaitingSince = m.Retention(), m.IsOnHold(), "", time.Time{}
	}
	err := m.update(put)
	if err == nil || now.IsZero() || !durable.IsFull(m.group.stateDir) {
		return err
	}
	// The state may share its disk with the archive, and then has room only once the old days are gone.
	if err := m.expireBefore(ctx, m.KeptFrom(now)); err != nil {
		return err
	}
	return m.update(put)
}

// reviewRetention puts a changed retention in force, unless it is a likely typo that must wait.
func (m *Manager) reviewRetention(ctx context.Context, now time.Time) error {
	known, err := m.loadOrRegister()
	if err != nil || known.Retention == m.Retention() && known.LegalHold == m.IsOnHold() && known.Waiting == "" {
		return err
	}
	// The days of another folder say nothing of what the archive would lose.
	if err := m.newWriter(known).Held(); err != nil {
		return m.explainHeld(err)
	}
	c, err := m.changeOfRetention(known)
	if err != nil {
		return err
	}
	if !c.isLikelyTypo() || !now.Before(m.waitsUntil(known)) {
		return m.putRetentionInForce(ctx, now)
	}
	if known.Waiting == c.to {
		return nil
	}
	return m.update(func(a *checkpoint.Archive) { a.Waiting, a.WaitingSince = c.to, time.Now().UTC().Truncate(time.Second) })
}

// keptFrom is the first day that both the config and the retention in force keep, or zero for all.
func (m *Manager) keptFrom(now time.Time) (time.Time, error) {
	known, _, _, err := m.load()
	if err != nil || now.IsZero() || known.Retention == "" {
		return time.Time{}, err
	}
	span, err := timespec.ParseSpan(known.Retention)
	if inForce := span.Before(now).Truncate(day); inForce.Before(m.KeptFrom(now)) {
		return inForce, err
	}
	return m.KeptFrom(now), err
}

// Maintain starts the archive, finishes any change that a crash interrupted, and applies
// retention. now is a time that the API has confirmed. If it is zero, nothing expires.
func (m *Manager) Maintain(ctx context.Context, now time.Time) error {
	return m.noteOutcome(ctx, "maintaining", m.maintaining.during(ctx, func() error {
		if err := m.reviewRetention(ctx, now); err != nil {
			return err
		}
		m.warnOfWaitingRetention()
		return m.expire(ctx, now)
	}))
}

func (m *Manager) warnOfWaitingRetention() {
	known, _, _, _ := m.load() // expire reports a state or a folder that cannot be read.
	waiting, _ := m.retentionConditions(known)
	for _, text := range waiting.Texts() {
		m.log.Warn(text)
	}
}

// Expire applies the retention in force. It removes the days that Maintain had to keep
// because the mirror did not have them yet.
func (m *Manager) Expire(ctx context.Context, now time.Time) error {
	return m.maintaining.during(ctx, func() error { return m.expire(ctx, now) })
}

func (m *Manager) expire(ctx context.Context, now time.Time) error {
	keptFrom, err := m.keptFrom(now)
	if err != nil {
		return err
	}
	return m.expireBefore(ctx, keptFrom)
}

func (m *Manager) expireBefore(ctx context.Context, keptFrom time.Time) error {
	return m.change(ctx, func(w *writer.Writer) error {
		if m.Mirror == nil {
			return w.Maintain(ctx, keptFrom)
		}
		at, err := positionStore{m}.Load()
		if err != nil {
			return err
		}
		return w.MaintainMirrored(ctx, keptFrom, m.Mirror.Reached(at))
	})
}
