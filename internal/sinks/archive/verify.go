package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/cli/display"
)

// NextVerification is when the archive is due to be verified. That is at once for
// an archive that this state has neither begun nor verified.
func (m *Manager) NextVerification(now time.Time) time.Time {
	known, _, _, _ := m.load() // Verify reports what is wrong with the state.
	last := cmp.Or(known.Verified, known.Begun)
	if last.IsZero() || last.After(now) || known.Failures[verifying] != "" {
		return now
	}
	return m.VerifySchedule.Next(last)
}

// HasFaults reports whether the last verification found a fault in the folder or in the mirror.
func (m *Manager) HasFaults() bool {
	known, _, _, _ := m.load() // Verify reports what is wrong with the state.
	return known.Faults > 0 || known.MirrorAudit.Missing != "" || known.MirrorAudit.Damaged != ""
}

const verifying = "verifying"

// Verify checks every byte against the chain, and the chain against the state, and keeps
// the result. The sink goes on meanwhile. The next Refill then compares the archive with
// what was collected, and the next SyncMirror compares the bucket with the chain.
func (m *Manager) Verify(ctx context.Context) error {
	return m.noteOutcome(ctx, verifying, m.group.verifying.during(ctx, func() error {
		for {
			if err := m.verifyOnce(ctx); !errors.Is(err, errOvertaken) {
				return err
			}
		}
	}))
}

// errOvertaken says that a repair, say, has made a result out of date before it could be kept.
var errOvertaken = errors.New("the archive changed meanwhile")

func (m *Manager) verifyOnce(ctx context.Context) error {
	known, err := m.loadOrRegister()
	if err != nil || known.Anchor.Head == "" && reader.IDOf(m.Dir()) == "" {
		return err // It has not begun yet.
	}
	report, err := verify.Run(ctx, disk.ReadOnly(m.Dir()), verify.Policy{Trust: scan.Trust{Head: known.Anchor.Head}}, nil)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if err != nil {
		report.Faults = []archive.Fault{{File: m.Dir(), Kind: "unreadable", Detail: err.Error()}}
	}
	return m.saveVerification(append(m.foreignEntries(), report.Faults...), report.Repairs, report.Exceptions, &known.Revision)
}

// noteDamage makes a fault that a writer has met show at once, and not only after the next verification.
func (m *Manager) noteDamage(fault archive.Fault) {
	err := m.update(func(a *checkpoint.Archive) {
		if a.Faults == 0 && !slices.Contains(a.AcceptedFiles, fault.File) {
			a.Faults, a.Fault, a.InManifest = 1, describeFault(fault), fault.File == archive.ManifestName
			a.Revision++
		}
	})
	if err != nil {
		m.log.Warn("cannot record the archive's fault in the state", zap.Error(err))
	}
}

func describeFault(f archive.Fault) string {
	return display.Line(fmt.Sprintf("%s: %s: %s", f.Kind, f.File, f.Detail))
}

// saveVerification fails with errOvertaken if the state's revision is no longer the given one, unless that is nil.
func (m *Manager) saveVerification(faults []archive.Fault, repairs []archive.Repair, exceptions []verify.Exception, revision *int) error {
	hasLost := map[string]bool{}
	for _, repair := range repairs {
		hasLost[repair.File] = repair.Lost > 0
	}
	var found checkpoint.Verification
	overtaken := false
	err := m.update(func(a *checkpoint.Archive) {
		overtaken = revision != nil && *revision != a.Revision
		if overtaken {
			return
		}
		found = checkpoint.Verification{Begun: a.Begun, Verified: time.Now().UTC().Truncate(time.Second), Revision: a.Revision + 1}
		for _, fault := range faults {
			if hasLost[fault.File] && slices.Contains(a.AcceptedFiles, fault.File) {
				found.AcceptedFiles = append(found.AcceptedFiles, fault.File)
				continue
			}
			if hasLost[fault.File] {
				found.BeyondRepair = append(found.BeyondRepair, fault.File)
			}
			found.Faults, found.Fault = found.Faults+1, cmp.Or(found.Fault, describeFault(fault))
			found.InManifest = found.InManifest || fault.File == archive.ManifestName
		}
		a.Verification = found
		a.Requested++
	})
	switch {
	case err != nil:
		return err
	case overtaken:
		return errOvertaken
	case found.Faults > 0:
		m.log.Error("the archive fails its verification; see `auditshipper verify` and `auditshipper repair`", zap.Int("faults", found.Faults), zap.String("first", found.Fault))
	default:
		m.log.Info("verified the archive", zap.Strings("exceptions", verify.KindsOf(exceptions)))
	}
	m.wake()
	return nil
}
