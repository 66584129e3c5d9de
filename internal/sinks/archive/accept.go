package archive

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/sinks"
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
	known, _, _, err := m.recall()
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
	if _, err := m.remember(); err != nil {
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

// Check says whether the sink could write, and what its next run would change. It changes nothing.
func (m *Manager) Check() (found string, err error) {
	known, _, remark, err := m.recall()
	if err != nil {
		return "", err
	}
	if found, err = m.newWriter(known).Check(); err != nil {
		return "", m.explain(err)
	}
	var warnings []string
	if remark != "" {
		warnings = append(warnings, remark)
	}
	switch c, err := m.changeOfRetention(known); {
	case err != nil:
		return "", err
	case c.isLikelyTypo():
		warnings = append(warnings, fmt.Sprintf("%s. It %s", c, m.waitingText(known)))
	case c.Days > 0:
		warnings = append(warnings, c.String()+", at the next run")
	}
	if known.Faults > 0 {
		warnings = append(warnings, m.faultText(known))
	}
	if len(warnings) > 0 {
		return "", &sinks.Warning{Text: found + "; " + strings.Join(warnings, "; ")}
	}
	return found, nil
}

// OpenChecked checks now, and returns how to open a sink that reports that
// when the state is closed again. Nothing is written to that sink.
func (m *Manager) OpenChecked() func(sinks.Env) (sinks.Sink, error) {
	found, err := m.Check()
	known, _, _, _ := m.recall() // Check has reported what is wrong with the state.
	settings := m.Settings
	settings.Mirrored = positionOf(known)
	return func(env sinks.Env) (sinks.Sink, error) { return settings.OpenWith(checked{m, found, err}, env), nil }
}

type checked struct {
	*Manager
	found string
	err   error
}

func (c checked) Check() (string, error) { return c.found, c.err }
