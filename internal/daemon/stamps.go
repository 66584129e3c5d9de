package daemon

import (
	"context"
	"time"

	"auditshipper/internal/platform/retry"
	"auditshipper/internal/service"
	archivesink "auditshipper/internal/sinks/archive"
)

const (
	// maxSweepWait keeps a tenant whose sweep fails from holding up the stamps of the others.
	maxSweepWait = 15 * time.Minute
	// stampRetryInterval is the longest pause between two requests to an authority that fails.
	stampRetryInterval = 15 * time.Minute
)

// keepStamping stamps at the start, and whenever an archive has changed by more than an append.
func keepStamping(ctx context.Context, run service.Run, managers []*archivesink.Manager) {
	pauses := retry.NewBackoff()
	pauses.MaxInterval = stampRetryInterval
	for ctx.Err() == nil {
		// One request then covers all that a sweep seals, for every tenant.
		awaitSweeps(ctx, run)
		for _, manager := range managers {
			_, _ = manager.Seal(ctx) // keepSealing reports a failure.
		}
		if _, ok := archivesink.StampAll(ctx, managers); ok {
			pauses.Reset()
			select {
			case <-run.StampDue():
			case <-ctx.Done():
			}
		} else {
			_ = retry.Sleep(ctx, pauses.NextBackOff())
		}
	}
}

func awaitSweeps(ctx context.Context, run service.Run) {
	ctx, cancel := context.WithTimeout(ctx, maxSweepWait)
	defer cancel()
	for tenant := range run.Tenants {
		for run.SweepDue(tenant) && retry.Sleep(ctx, sealPause) == nil {
		}
	}
}
