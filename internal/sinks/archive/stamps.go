package archive

import (
	"cmp"
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/timestamp"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/condition"
)

// stampPatience is how long a seal may lack its stamp before that is a condition.
const stampPatience = 2 * day

// StampDue gets a value when an archive may have gained seals to stamp.
func (g *Group) StampDue() <-chan struct{} { return g.stampDue }

func (m *Manager) requestStamp() {
	if m.Authority == nil {
		return
	}
	m.isStamped.Store(false)
	select {
	case m.group.stampDue <- struct{}{}:
	default:
	}
}

// StampAll stamps the seals that lack a stamp. It returns the archives that have gained one, and
// whether none failed. It asks an authority no more once that has failed, so an outage costs one wait.
// A failure goes to the log and to `status`, and fails nothing else.
func StampAll(ctx context.Context, managers []*Manager) (changed []*Manager, ok bool) {
	outages, ok := map[string]error{}, true
	for _, m := range managers {
		if m == nil || m.Authority == nil || m.isStamped.Swap(true) {
			continue
		}
		var seals int
		err := m.stamping.during(ctx, func() (err error) {
			seals, err = m.stamp(ctx, outages[m.Authority.Host()])
			return err
		})
		if seals > 0 {
			changed = append(changed, m)
		}
		if errors.Is(err, timestamp.ErrAuthority) {
			outages[m.Authority.Host()] = err
		}
		if err != nil {
			m.isStamped.Store(false)
			ok = false
		}
	}
	return changed, ok
}

// stamp makes no request if outage is set.
func (m *Manager) stamp(ctx context.Context, outage error) (seals int, err error) {
	known, err := m.loadOrRegister()
	if err != nil {
		return 0, err
	}
	now, w := known.Stamping, m.newWriter(known)
	left, failure := w.FindUnstamped(ctx, now.Through)
	if errors.Is(failure, archive.ErrNoArchive) {
		return 0, nil // It has not begun, or the sink is held.
	}
	if failure == nil && left.Len() > 0 {
		failure = outage
		if outage == nil {
			seals, failure = m.writeStamps(ctx, now.Through)
		}
	}
	if seals > 0 {
		m.log.Info("stamped seals", zap.Int("seals", seals))
		left, err = w.FindUnstamped(ctx, now.Through)
	}
	if ctx.Err() != nil || err != nil {
		return seals, cmp.Or(context.Cause(ctx), err)
	}
	switch {
	case left.Len() > 0:
		now.WaitingSince = left.Since()
	case failure == nil:
		now = checkpoint.Stamping{Through: left.Through}
	}
	now.Error = ""
	if failure != nil {
		now.Error = failure.Error()
	}
	if now.Error != "" && now.Error != known.Stamping.Error {
		m.log.Warn("seals wait for their time stamp; nothing else is delayed", zap.Error(failure))
	}
	if now != known.Stamping {
		err = m.update(func(a *checkpoint.Archive) { a.Stamping = now })
	}
	return seals, cmp.Or(failure, err)
}

// writeStamps returns the authority's failure as it is, since withWriter would blame the folder for it.
func (m *Manager) writeStamps(ctx context.Context, after archive.Anchor) (seals int, err error) {
	var outage error
	err = m.withWriter(ctx, func(w *writer.Writer) (err error) {
		seals, err = w.Stamp(ctx, after, m.Authority.Stamp)
		if errors.Is(err, timestamp.ErrAuthority) {
			outage, err = err, nil
		}
		return err
	})
	return seals, cmp.Or(err, outage)
}

func (m *Manager) stampConditions(known checkpoint.Archive) condition.List {
	since := known.Stamping.WaitingSince
	if m.Authority == nil || since.IsZero() || time.Since(since) < stampPatience {
		return nil
	}
	message := "a seal of " + display.Time(since) + " still has no time stamp"
	if known.Stamping.Error == "" {
		return condition.List{condition.NewWarning(condition.StampBehind, message, "Its day may be damaged; see "+m.command("repair"))}
	}
	return condition.List{condition.NewWarning(condition.StampBehind, message+": "+known.Stamping.Error,
		"Try the authority with `auditshipper check`, or set timestamp.url to another. A day that is stamped over 30 days after its end is an exception")}
}
