package archive

import (
	"context"
	"errors"
	"fmt"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config/timespec"
)

const (
	day = 24 * time.Hour
	// consentTime is how long a slip of retention can be undone.
	consentTime = 7 * day
)

// retentionChange is a retention that differs from the one in force.
type retentionChange struct {
	archive.Expiry
	from, to string
	keptFrom time.Time
}

// isSlip reports whether it would at once remove over three quarters of the days.
func (c retentionChange) isSlip() bool { return c.Days*4 > c.AllDays*3 }

func (c retentionChange) String() string {
	if c.from == "" {
		c.from = "none"
	}
	return fmt.Sprintf("retention has changed from %s to %s, which removes %d of the archive's %d days (%d files), all before %s",
		c.from, c.to, c.Days, c.AllDays, c.Files, c.keptFrom.Format(time.DateOnly))
}

// changeOfRetention goes by the local clock, which is never behind the vouched one.
func (k *Keeper) changeOfRetention(known checkpoint.Archive) (retentionChange, error) {
	c := retentionChange{from: known.Retention, to: k.Retention(), keptFrom: k.KeptFrom(time.Now())}
	if c.from == c.to || c.to == "" {
		return c, nil
	}
	reader, err := archive.Open(k.Dir())
	if errors.Is(err, archive.ErrNoArchive) {
		return c, nil
	} else if err == nil {
		c.Expiry, err = reader.Foresee(c.keptFrom)
	}
	return c, err
}

func (k *Keeper) waitsUntil(known checkpoint.Archive) time.Time {
	if known.Waiting != k.Retention() {
		return time.Now().UTC().Add(consentTime)
	}
	return known.WaitingSince.Add(consentTime)
}

func (k *Keeper) waitingText(known checkpoint.Archive) string {
	return fmt.Sprintf("waits until %s; put the old value back, or run `auditshipper accept --sink %s`", k.waitsUntil(known).Format(time.RFC3339), k.Name)
}

func (k *Keeper) putRetentionInForce() error {
	return k.group.store.UpdateArchive(k.Dir(), func(a *checkpoint.Archive) {
		a.Retention, a.Waiting, a.WaitingSince = k.Retention(), "", time.Time{}
	})
}

// settleRetention puts a changed value in force, or has it wait.
func (k *Keeper) settleRetention(now time.Time) error {
	known, err := k.remember()
	if err != nil || known.Retention == k.Retention() && known.Waiting == "" {
		return err
	}
	// The days of another folder say nothing of what the archive would lose.
	if err := k.newWriter(known).Held(); err != nil {
		return k.explain(err)
	}
	c, err := k.changeOfRetention(known)
	if err != nil {
		return err
	}
	if !c.isSlip() || !now.Before(k.waitsUntil(known)) {
		return k.putRetentionInForce()
	}
	k.log.Warn(fmt.Sprintf("%s. It %s", c, k.waitingText(known)))
	if known.Waiting == c.to {
		return nil
	}
	return k.group.store.UpdateArchive(k.Dir(), func(a *checkpoint.Archive) {
		a.Waiting, a.WaitingSince = c.to, time.Now().UTC().Truncate(time.Second)
	})
}

// keptFrom is the first day that both the config and the retention in force keep, or zero for all.
func (k *Keeper) keptFrom(now time.Time) (time.Time, error) {
	known, _, _, err := k.recall()
	if err != nil || now.IsZero() || known.Retention == "" {
		return time.Time{}, err
	}
	span, err := timespec.ParseSpan(known.Retention)
	if inForce := span.Before(now).Truncate(day); inForce.Before(k.KeptFrom(now)) {
		return inForce, err
	}
	return k.KeptFrom(now), err
}

// Tend starts the archive or finishes what a crash left, and applies its
// retention as of now, which the API has vouched for, or is zero.
func (k *Keeper) Tend(ctx context.Context, now time.Time) error {
	k.upkeep.Lock()
	defer k.upkeep.Unlock()
	if err := k.settleRetention(now); err != nil {
		return err
	}
	return k.expire(ctx, now)
}

// Expire is Tend for a retention that is settled: for days that have waited for the mirror.
func (k *Keeper) Expire(ctx context.Context, now time.Time) error {
	k.upkeep.Lock()
	defer k.upkeep.Unlock()
	return k.expire(ctx, now)
}

func (k *Keeper) expire(ctx context.Context, now time.Time) error {
	keptFrom, err := k.keptFrom(now)
	if err != nil {
		return err
	}
	if k.Mirror == nil {
		return k.change(func(w *archive.Writer) error { return w.Tend(ctx, keptFrom) })
	}
	at, err := mirrorMemory{k}.Load()
	if err != nil {
		return err
	}
	return k.change(func(w *archive.Writer) error { return w.TendMirrored(ctx, keptFrom, k.Mirror.Reached(at)) })
}
