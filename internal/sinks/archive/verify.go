package archive

import (
	"context"
	"fmt"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/cli/display"
)

// Status is what `status` says of an archive.
type Status struct {
	// Verified is when `run` or `repair` last verified it. Faults is what that found, or what a write has met since.
	Verified time.Time `json:"last_verified,omitzero"`
	Faults   int       `json:"faults"`
	// Waiting describes a retention that waits for confirmation.
	Waiting string        `json:"waiting,omitempty"`
	Mirror  *MirrorStatus `json:"mirror,omitempty"`
}

// Status also returns why the archive is held or at fault, or "".
func (m *Manager) Status() (s Status, problem string, err error) {
	known, _, _, err := m.load()
	if err != nil {
		return s, "", err
	}
	s = Status{Verified: known.Verified, Faults: known.Faults}
	if known.Waiting != "" && known.Waiting == m.Retention() {
		s.Waiting = fmt.Sprintf("a retention of %s would remove most of it, and %s", known.Waiting, m.waitingText(known))
	}
	if s.Waiting == "" {
		s.Waiting, _ = m.otherTenantsWarning() // A folder that cannot be read fails the sink.
	}
	if held := m.newWriter(known).Held(); held != nil {
		problem = m.explainHeld(held).Error()
	} else if known.Faults > 0 {
		problem = m.faultText(known)
	}
	if m.Mirror != nil {
		s.Mirror = m.mirrorStatus(known)
	}
	return s, problem, nil
}

func (m *Manager) faultText(known checkpoint.Archive) string {
	return fmt.Sprintf("the archive is damaged: faults %d, first %s; see `auditshipper repair --sink %s`", known.Faults, known.Fault, m.Name)
}

// FirstVerification is when a daemon that starts now should verify: at once if it
// has missed a time, or if the last found a fault, which may have been fixed since.
func (m *Manager) FirstVerification(now time.Time) time.Time {
	known, _, _, _ := m.load() // Verify reports what is wrong with the state.
	switch {
	case known.Faults > 0:
		return now
	case known.Verified.IsZero() || known.Verified.After(now):
		return m.VerifySchedule.Next(now)
	}
	return m.VerifySchedule.Next(known.Verified)
}

// Verify checks every byte against the chain, and the chain against the state,
// and keeps the result. It takes no lock, so the sink goes on meanwhile.
func (m *Manager) Verify(ctx context.Context) error {
	select {
	case m.group.verifying <- struct{}{}:
		defer func() { <-m.group.verifying }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	known, err := m.loadOrRegister()
	if err != nil || known.Anchor.Head == "" {
		return err // It has not begun yet.
	}
	report, err := verify.Run(ctx, disk.ReadOnly(m.Dir()), verify.Policy{Trust: scan.Trust{Head: known.Anchor.Head}}, nil)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if err != nil {
		report.Faults = []archive.Fault{{File: m.Dir(), Kind: "unreadable", Detail: err.Error()}}
	}
	return m.saveVerification(append(m.foreignEntries(), report.Faults...), report.Exceptions)
}

// noteDamage makes a fault that a writer has met show at once, and not only after the next verification.
func (m *Manager) noteDamage(fault archive.Fault) {
	err := m.group.store.UpdateArchive(m.Dir(), func(a *checkpoint.Archive) {
		if a.Faults == 0 {
			a.Faults, a.Fault = 1, describeFault(fault)
		}
	})
	if err != nil {
		m.log.Warn("cannot record the archive's fault in the state", zap.Error(err))
	}
}

func describeFault(f archive.Fault) string {
	return display.Line(fmt.Sprintf("%s: %s: %s", f.Kind, f.File, f.Detail))
}

func (m *Manager) saveVerification(faults []archive.Fault, exceptions []verify.Exception) error {
	first := ""
	if len(faults) > 0 {
		first = describeFault(faults[0])
		m.log.Error("the archive fails its verification; see `auditshipper verify` and `auditshipper repair`", zap.Int("faults", len(faults)), zap.String("first", first))
	} else {
		m.log.Info("verified the archive", zap.Strings("exceptions", verify.KindsOf(exceptions)))
	}
	return m.group.store.UpdateArchive(m.Dir(), func(a *checkpoint.Archive) {
		a.Verified, a.Faults, a.Fault = time.Now().UTC().Truncate(time.Second), len(faults), first
	})
}
