package archive

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/checkpoint"
)

// Confirmation is something that waits for it, and what giving it does.
type Confirmation struct {
	Waiting string `json:"waiting"`
	Effect  string `json:"effect"`
}

// Accept lists what waits for consent, and gives it unless this is a dry run.
func (m *Manager) Accept(ctx context.Context, dryRun bool) (confirmations []Confirmation, err error) {
	m.maintaining.Lock()
	defer m.maintaining.Unlock()
	m.appending.Lock()
	defer m.appending.Unlock()
	known, _, _, err := m.load()
	if err != nil {
		return nil, err
	}
	confirmations = []Confirmation{}
	w := m.newWriter(known)
	w.KeepSigned = false
	replaced := w.Held()
	if replaced != nil {
		w.Known = archive.Anchor{}
		if _, err := w.Check(); err != nil {
			return nil, fmt.Errorf("no consent helps, since the folder cannot be used as it is: %w", err)
		}
		confirmations = append(confirmations, Confirmation{heldText(replaced),
			"the sink goes on with what is there. What that lacks does not come again by itself: see `auditshipper backfill --resend " + m.Name + "`"})
	}
	w.KeepSigned = true
	unsigned := w.Held()
	if unsigned != nil {
		confirmations = append(confirmations, Confirmation{heldText(unsigned), "the archive goes on unsigned"})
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
	if w.KeepSigned = false; replaced != nil || unsigned != nil {
		err = m.adopt(ctx, w, replaced != nil)
	}
	if err == nil && retention.isLikelyTypo() {
		err = m.putRetentionInForce()
	}
	for _, consent := range confirmations {
		if err == nil {
			m.log.Warn("accepted: " + consent.Waiting)
		}
	}
	return confirmations, err
}

func heldText(err error) string { return strings.TrimPrefix(err.Error(), archive.ErrHeld.Error()+": ") }

// adopt goes on with what is in the folder.
func (m *Manager) adopt(ctx context.Context, w *archive.Writer, replaced bool) error {
	if err := w.Tend(ctx, time.Time{}); err != nil {
		return err
	}
	m.writer = nil
	return errors.Join(m.group.store.SetSealings(m.Dir(), nil), m.group.store.SetSinkError(m.Name, ""),
		m.group.store.UpdateArchive(m.Dir(), func(a *checkpoint.Archive) {
			if a.Anchor = checkpoint.Anchor(w.Anchor()); replaced {
				a.Verified, a.Faults, a.Fault, a.Mirror = time.Time{}, 0, "", checkpoint.Mirror{}
			}
		}))
}
