package daemon

import (
	"context"
	"slices"
	"sync"
	"time"

	"auditshipper/internal/platform/fault"
	"auditshipper/internal/platform/retry"
	"auditshipper/internal/service"
	archivesink "auditshipper/internal/sinks/archive"
)

const (
	// maintenanceInterval is well under a day, so that a day is removed soon after it expires.
	maintenanceInterval = time.Hour
	// markInterval is how often a new state is looked at for its first mark.
	markInterval = 2 * time.Second
	// sealPause lets the days of several tenants gather, and a sink catch up.
	sealPause = time.Second
	// clockInterval is how often the clock is read while a verification waits, in case the clock jumps.
	clockInterval = time.Minute
	// refillRetryInterval is the longest pause between two attempts to refill an archive, each of which may read its manifest.
	refillRetryInterval = 5 * time.Minute
)

// manageArchives maintains, seals, stamps, verifies, refills and mirrors every archive, until ctx ends.
func manageArchives(ctx context.Context, run service.Run) {
	managers := run.Managers()
	if len(managers) == 0 {
		return
	}
	var work sync.WaitGroup
	work.Go(func() { keepMaintaining(ctx, run, newRound(managers, "the archive's maintenance")) })
	work.Go(func() { keepSealing(ctx, run, newRound(managers, "sealing")) })
	if stamped := slices.DeleteFunc(slices.Clone(managers), func(m *archivesink.Manager) bool { return m.Authority == nil }); len(stamped) > 0 {
		work.Go(func() { keepStamping(ctx, run, stamped) })
	}
	for _, manager := range managers {
		alone := func(activity string) round { return newRound([]*archivesink.Manager{manager}, activity) }
		verified := make(signal, 1)
		work.Go(func() { keepVerifying(ctx, manager, alone("verifying"), verified) })
		work.Go(func() { keepRefilling(ctx, manager, alone("refilling the archive")) })
		if manager.Mirror != nil {
			work.Go(func() { keepMirroring(ctx, manager, alone("mirroring"), verified) })
		}
	}
	work.Wait()
}

// round does one job for each archive in turn, and reports whether none failed.
type round func(ctx context.Context, job func(*archivesink.Manager) error) (ok bool)

func newRound(managers []*archivesink.Manager, activity string) round {
	faults := make([]*fault.Log, len(managers))
	for i, manager := range managers {
		faults[i] = fault.NewLog(manager.Log(), activity)
	}
	return func(ctx context.Context, job func(*archivesink.Manager) error) bool {
		ok := true
		for i := 0; i < len(managers) && ctx.Err() == nil; i++ {
			err := job(managers[i])
			if err == nil {
				faults[i].Succeeded()
				continue
			}
			ok = false
			if ctx.Err() == nil {
				faults[i].Failed(err)
			}
		}
		return ok
	}
}

// The loops below ignore the error of Sleep, since their conditions notice a stop.

func keepMaintaining(ctx context.Context, run service.Run, each round) {
	for ctx.Err() == nil {
		now := run.ConfirmedTime()
		each(ctx, func(manager *archivesink.Manager) error { return manager.Maintain(ctx, now) })
		if !now.IsZero() {
			_ = retry.Sleep(ctx, maintenanceInterval)
		}
		for ctx.Err() == nil && run.ConfirmedTime().IsZero() {
			_ = retry.Sleep(ctx, markInterval)
		}
	}
}

func keepSealing(ctx context.Context, run service.Run, each round) {
	pauses := retry.NewBackoff()
	for ctx.Err() == nil {
		settling, began, waiting := run.Settling(), time.Now(), false
		ok := each(ctx, func(manager *archivesink.Manager) error {
			finished, err := manager.Seal(ctx)
			waiting = waiting || !finished
			return err
		})
		// Sealing reads the manifest, so it gets a fifth of the time at most.
		pause := max(sealPause, 4*time.Since(began))
		if !ok || waiting {
			_ = retry.Sleep(ctx, max(pause, pauses.NextBackOff()))
			continue
		}
		pauses.Reset()
		_ = retry.Sleep(ctx, pause)
		select {
		case <-settling:
		case <-ctx.Done():
		}
	}
}

// keepVerifying also verifies at start if a fault is known, which may have been fixed since.
func keepVerifying(ctx context.Context, manager *archivesink.Manager, each round, verified signal) {
	for again := manager.HasFaults(); ctx.Err() == nil; again = false {
		changed := manager.Changed()
		if again || !manager.NextVerification(time.Now()).After(time.Now()) {
			each(ctx, func(manager *archivesink.Manager) error { return manager.Verify(ctx) })
			verified.raise()
		}
		if wait := time.Until(manager.NextVerification(time.Now()).Round(0)); wait > 0 {
			sleepUnless(ctx, min(wait, clockInterval), changed)
		} else {
			// It has failed, and another try reads the whole archive again.
			sleepUnless(ctx, min(maintenanceInterval, time.Until(manager.VerifySchedule.Next(time.Now()))), manager.Changed())
		}
	}
}

func keepRefilling(ctx context.Context, manager *archivesink.Manager, each round) {
	pauses := retry.NewBackoff()
	pauses.MaxInterval = refillRetryInterval
	for ctx.Err() == nil {
		changed, finished := manager.Changed(), false
		each(ctx, func(manager *archivesink.Manager) (err error) {
			finished, err = manager.Refill(ctx, pollOptions)
			return err
		})
		if finished {
			pauses.Reset()
			sleepUnless(ctx, maintenanceInterval, changed)
		} else {
			sleepUnless(ctx, pauses.NextBackOff(), manager.Changed())
		}
	}
}

// sleepUnless waits for the duration, or until woken.
func sleepUnless(ctx context.Context, duration time.Duration, woken <-chan struct{}) {
	select {
	case <-time.After(duration):
	case <-woken:
	case <-ctx.Done():
	}
}
