package archive

import (
	"context"
	"errors"
	"fmt"

	"go.uber.org/zap"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/checkpoint"
)

// foreignEntries returns a fault if someone else has added to the chain. The verifier
// cannot tell that, since to it any change of key may be the owner's.
func (m *Manager) foreignEntries() []archive.Fault {
	known, _, _, _ := m.load() // Each caller reports a state that cannot be read.
	held := m.newWriter(known).Held()
	if !errors.Is(held, writer.ErrForeign) {
		return nil
	}
	return []archive.Fault{{File: archive.ManifestName, Kind: archive.Untrusted, Detail: heldReason(held)}}
}

// RequireOwnEntries fails if someone else has added to an archive that the state or
// the config knows. That archive may have been moved, or have left the config.
func RequireOwnEntries(store *checkpoint.Store, dir string, managers []*Manager) error {
	id := reader.IDOf(dir)
	archives, err := store.Archives()
	if err != nil || id == "" {
		return err
	}
	var known checkpoint.Archive
	for _, other := range archives {
		if other.Anchor.ID == id && other.Anchor.Seq > known.Anchor.Seq {
			known = other
		}
	}
	settings := Settings{dir: dir}
	for _, m := range managers {
		if m != nil && (m.Name == known.Sink && m.tenantID == known.TenantID || m.Dir() == dir) {
			settings.key = m.key
		}
	}
	w := settings.unboundWriter(zap.NewNop())
	w.Known = known.Anchor
	held := w.Held()
	// An older copy is fine to read. But a forger may have cut off the known head too.
	if held != nil && !errors.Is(held, writer.ErrForeign) {
		w.Known = archive.Anchor{}
		held = w.Held()
	}
	if errors.Is(held, writer.ErrForeign) {
		return errors.New(heldReason(held))
	}
	return nil
}

func (m *Manager) effectOfDiscarding(lines int64) string {
	if lines == 0 {
		return "the sink goes on, since the configured key has signed later entries. A day that those entries changed is sealed only if this state has collected all its events"
	}
	return fmt.Sprintf("the manifest's last %d lines are moved to set-aside in state_dir, and %s then undoes what they did to the files. "+
		"If you wrote them yourself, with another key or none, do not accept: put that setting back for one run", lines, m.command("repair"))
}

// discardForeign takes the foreign entries out, and records the faults that they leave behind.
func (m *Manager) discardForeign(ctx context.Context, w *writer.Writer, replaced bool) error {
	if err := w.DiscardForeign(ctx, m.newBackupDir()); err != nil {
		return err
	}
	if err := m.adopt(ctx, w, replaced); err != nil {
		return m.explainHeld(err)
	}
	return m.Verify(ctx)
}

// TrustedHead is Head, but stops before entries that someone else has added. People keep this hash for `verify --head`.
func (m *Manager) TrustedHead() (string, error) {
	head, headErr := m.Head()
	known, _, _, err := m.load()
	// The check comes second, so that it also covers the entry that was just read. The known head needs none.
	if head == known.Anchor.Head || len(m.foreignEntries()) == 0 {
		return head, headErr
	}
	return known.Anchor.Head, err
}
