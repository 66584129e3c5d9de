package archive

import (
	"context"
	"errors"
	"fmt"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/checkpoint"
)

// Confirmation is something that waits for `auditshipper accept`, and what accepting it does.
type Confirmation struct {
	Waiting string `json:"waiting"`
	Effect  string `json:"effect"`
}

// Accept lists what waits for confirmation, and confirms it unless this is a dry run.
// Three things can wait: a replaced archive, a removed signing key, and a much shorter retention.
func (m *Manager) Accept(ctx context.Context, dryRun bool) ([]Confirmation, error) {
	m.maintaining.Lock()
	defer m.maintaining.Unlock()
	m.appending.Lock()
	defer m.appending.Unlock()
	known, _, _, err := m.load()
	if err != nil {
		return nil, err
	}
	confirmations := []Confirmation{}
	w := m.newWriter(known)
	w.KeepSigned = false
	replaced := w.Held()
	if replaced != nil {
		w.Known = archive.Anchor{}
		if _, err := w.Check(); err != nil {
			return nil, fmt.Errorf("accepting would not help, since the folder cannot be used as it is: %w", err)
		}
		confirmations = append(confirmations, Confirmation{heldReason(replaced),
			"the sink goes on with what is there. What that lacks does not come again by itself: see `auditshipper backfill --resend " + m.Name + "`"})
	}
	w.KeepSigned = true
	unsigned := w.Held()
	if unsigned != nil {
		confirmations = append(confirmations, Confirmation{heldReason(unsigned), "the archive goes on unsigned"})
	}
	retention, err := m.changeOfRetention(known)
	if err != nil {
		return nil, err
	}
	if retention.isLikelyTypo() {
		confirmations = append(confirmations, Confirmation{retention.String(), "those days are removed, for good"})
	}
	if dryRun || len(confirmations) == 0 {
		return confirmations, nil
	}

	if _, err := m.loadOrRegister(); err != nil {
		return nil, err
	}
	if replaced != nil || unsigned != nil {
		w.KeepSigned = false
		if err := m.adopt(ctx, w, replaced != nil); err != nil {
			return confirmations, err
		}
	}
	if retention.isLikelyTypo() {
		if err := m.putRetentionInForce(); err != nil {
			return confirmations, err
		}
	}
	for _, confirmation := range confirmations {
		m.log.Warn("accepted: " + confirmation.Waiting)
	}
	return confirmations, nil
}

// heldReason returns why the writer is held, without the prefix that the error has in a log.
func heldReason(err error) string {
	if held, ok := errors.AsType[archive.HeldError](err); ok {
		return held.Reason.Error()
	}
	return err.Error()
}

// adopt makes whatever is in the folder the archive that the state knows.
func (m *Manager) adopt(ctx context.Context, w *writer.Writer, replaced bool) error {
	if err := w.Maintain(ctx, time.Time{}); err != nil {
		return err
	}
	m.writer = nil
	return errors.Join(m.group.store.SetSealings(m.Dir(), nil), m.group.store.SetSinkError(m.Name, ""),
		m.group.store.UpdateArchive(m.Dir(), func(a *checkpoint.Archive) {
			a.Anchor = w.Anchor()
			if replaced {
				a.Verified, a.Faults, a.Fault, a.Mirror = time.Time{}, 0, "", checkpoint.Mirror{}
			}
		}))
}
