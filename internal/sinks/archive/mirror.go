package archive

import (
	"cmp"
	"context"
	"errors"
	"time"

	"auditshipper/internal/archive/mirror"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/platform/retry"
	"auditshipper/internal/sinks"
)

// MirrorStatus is what `status` says of a mirror.
type MirrorStatus struct {
	URL string `json:"url"`
	// Head is the last entry that the bucket is known to have.
	Head string `json:"head,omitempty"`
	// Behind is whether the bucket lacks a change, and LagSeconds the age of the oldest.
	Behind          bool   `json:"behind"`
	LagSeconds      int64  `json:"lag_seconds"`
	IntervalSeconds int64  `json:"interval_seconds"`
	LastError       string `json:"last_error,omitempty"`
}

func positionOf(known checkpoint.Archive) mirror.Position {
	return mirror.Position{Place: known.Mirror.Place, Before: known.Mirror.Before, End: known.Mirror.End}
}

// positionStore keeps the mirror's position in the state.
type positionStore struct{ *Manager }

func (m positionStore) Load() (mirror.Position, error) {
	known, err := m.loadOrRegister()
	return positionOf(known), err
}

func (m positionStore) Save(at mirror.Position) error {
	return m.group.store.UpdateArchive(m.Dir(), func(a *checkpoint.Archive) {
		a.Mirror = checkpoint.Mirror{Place: at.Place, Before: at.Before, End: at.End}
	})
}

// SyncMirror makes one attempt to bring the mirror up to date, and keeps the outcome
// for `status`. After a verification it also compares the bucket's listing with the chain.
// The sink goes on meanwhile.
func (m *Manager) SyncMirror(ctx context.Context) error {
	// An upload to a locked bucket cannot be undone, so a held folder is not mirrored.
	if err := cmp.Or(m.Held(), m.requireCurrentFolder(ctx)); err != nil {
		return err
	}
	failure := m.syncAndAudit(ctx)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return errors.Join(m.explainMirror(failure), m.saveMirrorOutcome(failure))
}

// MirrorPause returns the pause that the bucket asked for, and whether a failure of SyncMirror is worth a retry.
func MirrorPause(err error) (minPause time.Duration, temporary bool) {
	if failed, ok := errors.AsType[*bucket.Error](err); ok {
		return failed.Pause, true
	}
	_, refused := errors.AsType[*mirror.Refusal](err)
	return 0, !refused && !errors.Is(err, sinks.ErrHeld)
}

// CatchUpMirror is SyncMirror for a command: it retries until it has made no progress for retryFor.
func (m *Manager) CatchUpMirror(ctx context.Context, retryFor time.Duration) error {
	budget, pauses := retry.NewBudget(retryFor), retry.NewBackoff()
	for {
		before, _, _, _ := m.load() // SyncMirror reports what is wrong with the state.
		err := m.SyncMirror(ctx)
		if after, _, _, _ := m.load(); after.Mirror.End.Seq > before.Mirror.End.Seq {
			budget.Succeeded()
			pauses.Reset()
		}
		budget.Failed()
		minPause, temporary := MirrorPause(err)
		if err == nil || !temporary || budget.Left() <= minPause {
			return err
		}
		pause := max(minPause, min(pauses.NextBackOff(), budget.Left()))
		if retry.Sleep(ctx, pause) != nil {
			return err
		}
	}
}

func (m *Manager) mirrorStatus(known checkpoint.Archive) *MirrorStatus {
	s := &MirrorStatus{
		URL: m.Mirror.URL(), Head: m.Mirror.Reached(positionOf(known)).Head,
		IntervalSeconds: int64(m.Mirror.Interval.Seconds()), LastError: known.MirrorError,
	}
	since, err := m.Mirror.Waiting(context.Background(), positionOf(known))
	s.Behind = !since.IsZero() || err != nil
	if err != nil && s.LastError == "" {
		s.LastError = "the mirror: " + err.Error()
	}
	if !since.IsZero() {
		s.LagSeconds = int64(max(time.Since(since), time.Second).Seconds())
	}
	return s
}
