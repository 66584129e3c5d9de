package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/mirror"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/condition"
)

// requireCurrentFolder looks at the mirror before this manager's first write. If the mirror has gone
// on without the folder, as after a backup was restored, a write would fork the chain for good.
// A bucket that does not answer stops nothing.
func (m *Manager) requireCurrentFolder(ctx context.Context) error {
	if m.Mirror == nil {
		return nil
	}
	return m.looking.during(ctx, func() error {
		known, _, _, err := m.load()
		if err != nil || m.hasLooked && m.mirrorHold(known) == nil {
			return err
		}
		if err := m.Held(); err != nil {
			return err
		}
		failure := m.Mirror.Look(ctx, positionStore{m})
		if failure == nil {
			failure = m.lookUnderFirstName(ctx)
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		refusal := m.refusalOf(failure)
		if failure == nil && known.MirrorRefusal.Ahead || refusal.Place != "" {
			// The hold below does not depend on the state, whose disk may be full.
			err = m.saveMirrorOutcome(failure)
			known.MirrorRefusal = refusal
		}
		held := m.mirrorHold(known)
		m.hasLooked = held == nil
		return cmp.Or(held, err)
	})
}

// requireMirrorNotAhead keeps Accept from going on with a folder whose mirror has more. It changes nothing.
func (m *Manager) requireMirrorNotAhead(ctx context.Context, known checkpoint.Archive) error {
	if m.Mirror == nil {
		return nil
	}
	failure := m.Mirror.Look(ctx, unsavedPosition(positionOf(known)))
	if !m.refusalOf(failure).Ahead {
		return context.Cause(ctx)
	}
	return fmt.Errorf("nothing was accepted, since that would fork the chain: %w", m.explainMirror(failure))
}

type unsavedPosition mirror.Position

func (p unsavedPosition) Load() (mirror.Position, error) { return mirror.Position(p), nil }

func (unsavedPosition) Save(mirror.Position) error { return nil }

// mirrorHold returns an error while the mirror is known to be ahead of the folder as it is now.
func (m *Manager) mirrorHold(known checkpoint.Archive) error {
	refusal := known.MirrorRefusal
	if !refusal.Ahead || refusal.Place != m.MirrorPlace() {
		return nil
	}
	if head, _ := m.Head(); head != refusal.Head { // The writer reports a folder that cannot be read.
		return nil
	}
	return heldError{archive.Heldf("%s", refusalCondition(refusal).Text())}
}

// refusalOf is zero unless the failure is a refusal.
func (m *Manager) refusalOf(failure error) checkpoint.MirrorRefusal {
	refusal, refused := errors.AsType[*mirror.Refusal](failure)
	if !refused {
		return checkpoint.MirrorRefusal{}
	}
	kept := checkpoint.MirrorRefusal{Place: m.MirrorPlace(), Reason: refusal.Reason}
	switch refusal.Cause {
	case mirror.DamagedFile:
		kept.Fix = "Put the file back, or run " + m.command("repair")
	case mirror.DamagedObject:
		kept.Fix = m.fixForDamagedObject()
	case mirror.UnfitStore:
		kept.Fix = "Give mirror.url a bucket on a store that has both. A sink of the type bucket needs neither"
	default:
		source := m.Settings
		if earlier, isEarlier := errors.AsType[earlierMirror](failure); isEarlier {
			source = earlier.settings
		}
		kept.Fix = "To go on from the mirror, " + source.restoreAdvice() + ". If the mirror cannot be restored whole, or to do without the events that only it has, give mirror.url a new prefix"
	}
	if refusal.Cause == mirror.Ahead {
		kept.Ahead = true
		kept.Head, _ = m.Head() // It is empty for a folder that holds no archive.
	}
	return kept
}

// explainMirror adds the fix to a refusal.
func (m *Manager) explainMirror(failure error) error {
	if failure == nil {
		return nil
	}
	if refusal := m.refusalOf(failure); refusal.Fix != "" {
		return fmt.Errorf("the mirror: %w. %s", failure, refusal.Fix)
	}
	return fmt.Errorf("the mirror: %w", failure)
}

func (m *Manager) fixForDamagedObject() string {
	return "Delete that object from the bucket, and run " + m.command("repair") + ". If it is locked, give mirror.url a new prefix"
}

// saveMirrorOutcome keeps the outcome of an upload for Status.
func (m *Manager) saveMirrorOutcome(failure error) error {
	text, refusal := "", m.refusalOf(failure)
	if failure != nil {
		text = m.explainMirror(failure).Error()
	}
	known, err := m.loadOrRegister()
	if failure != nil && refusal.Place == "" {
		refusal = known.MirrorRefusal // A bucket that is down says nothing against it.
	}
	if err != nil || known.MirrorError == text && known.MirrorRefusal == refusal {
		return err
	}
	if known.MirrorRefusal.Ahead {
		defer m.wake()
	}
	return m.update(func(a *checkpoint.Archive) {
		if a.MirrorRefusal.Ahead && !refusal.Ahead {
			// The folder has been restored, so it holds entries that this state has never checked.
			a.Begun, a.Verified = time.Time{}, time.Time{}
		}
		a.MirrorError, a.MirrorRefusal = text, refusal
	})
}

// syncAndAudit uploads what is new. Once after each verification or repair, it also compares the bucket's listing with the chain.
func (m *Manager) syncAndAudit(ctx context.Context) error {
	known, err := m.loadOrRegister()
	if err != nil {
		return err
	}
	if known.MirrorAudit.Revision == known.Revision {
		return m.Mirror.Sync(ctx, positionStore{m})
	}
	if err := m.Mirror.SyncByListing(ctx, positionStore{m}); err != nil {
		return err
	}
	known, err = m.loadOrRegister()
	if err != nil {
		return err
	}
	found, err := m.Mirror.Audit(ctx, positionOf(known))
	if err != nil {
		return err
	}
	return m.update(func(a *checkpoint.Archive) {
		if a.Revision == known.Revision {
			a.MirrorAudit = m.auditResult(found, a.Revision)
		}
	})
}

func (m *Manager) auditResult(found mirror.Audit, revision int) checkpoint.MirrorAudit {
	return checkpoint.MirrorAudit{Place: m.MirrorPlace(), Revision: revision, Missing: found.Missing.String(), Damaged: found.Damaged.String(), Hidden: found.Hidden.String()}
}

// repairMirror uploads what is new and what the bucket has lost. It returns how many objects it put again.
func (m *Manager) repairMirror(ctx context.Context, retryFor time.Duration) (uploaded int, err error) {
	// An outage gets the whole retry time here. A refusal is returned at once.
	if err := m.CatchUpMirror(ctx, retryFor); err != nil {
		return 0, err
	}
	known, err := m.loadOrRegister()
	if err != nil || known.MirrorAudit.Missing == "" || known.MirrorAudit.Place != m.MirrorPlace() {
		return 0, err
	}
	found, err := m.Mirror.Repair(ctx, positionOf(known))
	if err != nil {
		return found.Uploaded, m.explainMirror(err)
	}
	return found.Uploaded, m.update(func(a *checkpoint.Archive) {
		a.Revision++
		a.MirrorAudit = m.auditResult(found, a.Revision)
	})
}

func (m *Manager) mirrorConditions(known checkpoint.Archive, status *MirrorStatus) (list condition.List) {
	if known.MirrorRefusal.Place == m.MirrorPlace() {
		list = append(list, refusalCondition(known.MirrorRefusal))
	} else if status.LastError != "" {
		list = append(list, condition.NewError(condition.MirrorBehind, status.LastError, FixForMirrorBehind))
	}
	return append(list, m.auditConditions(known.MirrorAudit)...)
}

// FixForMirrorBehind is the fix of that condition, whatever its cause.
const FixForMirrorBehind = "Test the bucket with `auditshipper check`. The daemon, or else the next `auditshipper once`, then uploads what it lacks"

func refusalCondition(refusal checkpoint.MirrorRefusal) condition.Condition {
	message := "the mirror: " + refusal.Reason
	if refusal.Ahead {
		message += ". Events wait, since writing them would fork the chain"
	}
	return condition.NewError(condition.MirrorFaulty, message, refusal.Fix)
}

func (m *Manager) auditConditions(audit checkpoint.MirrorAudit) (list condition.List) {
	if audit.Place != m.MirrorPlace() {
		return nil
	}
	url := m.Mirror.URL()
	if audit.Damaged != "" {
		list = append(list, condition.NewError(condition.MirrorFaulty, fmt.Sprintf("the mirror %s cannot be restored whole, because of damage to %s", url, audit.Damaged), m.fixForDamagedObject()))
	} else if audit.Missing != "" {
		list = append(list, condition.NewError(condition.MirrorFaulty, fmt.Sprintf("the mirror %s cannot be restored whole: it lacks %s", url, audit.Missing),
			"Run "+m.command("repair")+" to upload that again. If a lifecycle rule removed it, let the rule remove only data/, and two months later than retention does"))
	}
	if audit.Hidden != "" {
		list = append(list, condition.NewWarning(condition.MirrorHidden, fmt.Sprintf("someone has put a delete marker on %s in %s; a restore still works while the versions are kept", audit.Hidden, url),
			"Find out who or which lifecycle rule did that, and remove the markers"))
	}
	return list
}
