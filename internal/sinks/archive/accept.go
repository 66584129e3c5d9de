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

// pending is what waits for confirmation, and the work that accepting it does.
type pending struct {
	confirmations []Confirmation
	steps         []func() error
}

func (p *pending) add(waiting, effect string) {
	p.confirmations = append(p.confirmations, Confirmation{waiting, effect})
}

// Accept lists what waits for confirmation, and confirms it unless this is a dry run.
func (m *Manager) Accept(ctx context.Context, dryRun bool) ([]Confirmation, error) {
	for _, l := range []lock{m.maintaining, m.appending} {
		if err := l.acquire(ctx); err != nil {
			return nil, err
		}
		defer l.release()
	}
	known, _, _, err := m.load()
	if err != nil {
		return nil, err
	}
	p := &pending{confirmations: []Confirmation{}}
	if err := m.findHolds(ctx, known, p); err != nil {
		return nil, err
	}
	// What was found in the folder says nothing of one that takes its place.
	if len(p.steps) == 0 {
		m.findLosses(known, p)
	}
	if err := m.findRemovals(ctx, known, p); err != nil {
		return nil, err
	}
	if dryRun || len(p.steps) == 0 {
		return p.confirmations, nil
	}
	if _, err := m.loadOrRegister(); err != nil {
		return nil, err
	}
	for _, step := range p.steps {
		if err := step(); err != nil {
			return p.confirmations, err
		}
	}
	for _, confirmation := range p.confirmations {
		m.log.Warn("accepted: " + confirmation.Waiting)
	}
	m.wake()
	return p.confirmations, nil
}

// findHolds adds the reasons why the sink is held: a replaced archive, foreign entries, or a removed signing key.
func (m *Manager) findHolds(ctx context.Context, known checkpoint.Archive, p *pending) error {
	w := m.newWriter(known)
	w.KeepSigned = false
	held := w.Held()
	replaced := held != nil && !errors.Is(held, writer.ErrForeign) && !errors.Is(held, writer.ErrWrongKey)
	if replaced {
		p.add(heldReason(held), m.effectOfAdopting(w))
		w.Known = archive.Anchor{}
		_, held = w.Check()
	}
	if held == nil && (replaced || m.mirrorHold(known) != nil) {
		if err := m.requireMirrorNotAhead(ctx, known); err != nil {
			return err
		}
	}
	w.KeepSigned = true
	switch {
	case errors.Is(held, writer.ErrForeign):
		lines, err := w.CountForeign(ctx)
		p.add(heldReason(held), m.effectOfDiscarding(lines))
		p.steps = append(p.steps, func() error { return m.discardForeign(ctx, w, replaced) })
		return err
	case errors.Is(held, writer.ErrWrongKey):
		return fmt.Errorf("accepting would not help, since %s. %s", heldReason(held), fixForWrongKey)
	case held != nil:
		return fmt.Errorf("accepting would not help, since the folder cannot be used as it is: %w. %s", held, m.fixForManifest())
	}
	unsigned := w.Held()
	if unsigned != nil {
		p.add(heldReason(unsigned), "the archive goes on unsigned")
	}
	if replaced || unsigned != nil {
		w.KeepSigned = false
		p.steps = append(p.steps, func() error { return m.adopt(ctx, w, replaced) })
	}
	return nil
}

func (m *Manager) effectOfAdopting(w *writer.Writer) string {
	effect := "the sink goes on with what is there. What that lacks is collected again, as far as the API still has it"
	if m.key != nil && w.EndsUnderAnotherKey() {
		effect += ". The configured key has not signed its last entry, so anyone could have written that; first check it with `auditshipper verify --public-key`"
	}
	return effect
}

// findRemovals adds what retention waits for: a likely typo, and the days of other tenants.
func (m *Manager) findRemovals(ctx context.Context, known checkpoint.Archive, p *pending) error {
	const effect = "those days are removed, for good"
	change, err := m.changeOfRetention(known)
	if err != nil {
		return err
	}
	if change.isLikelyTypo() {
		p.add(change.String(), effect)
		p.steps = append(p.steps, func() error { return m.putRetentionInForce(ctx, m.group.ConfirmedTime()) })
	}
	others, err := m.otherTenants()
	if len(others.folders) > 0 {
		p.add(others.String(), effect)
		p.steps = append(p.steps, func() error {
			return m.update(func(a *checkpoint.Archive) { a.AcceptedFolders = append(a.AcceptedFolders, others.folders...) })
		})
	}
	return err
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
	m.requestStamp()
	return errors.Join(m.group.store.SetSealings(m.Dir(), nil), m.group.store.SetSinkError(m.Queue(), ""),
		m.group.store.UpdateArchive(m.Dir(), func(a *checkpoint.Archive) {
			a.Anchor = w.Anchor()
			if replaced {
				a.Adoptions++
				a.Verification, a.Mirror = checkpoint.Verification{Revision: a.Revision + 1}, checkpoint.Mirror{}
				a.Found, a.Accepted = nil, nil
			}
		}))
}
