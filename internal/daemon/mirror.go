package daemon

import (
	"context"

	"auditshipper/internal/platform/retry"
	archivesink "auditshipper/internal/sinks/archive"
)

// keepMirroring uploads at each interval, and sooner after a temporary failure or a verification.
func keepMirroring(ctx context.Context, manager *archivesink.Manager, each round, verified signal) {
	pauses := retry.NewBackoff()
	for ctx.Err() == nil {
		pause, woken := manager.Mirror.Interval, verified
		each(ctx, func(manager *archivesink.Manager) error {
			err := manager.SyncMirror(ctx)
			if minPause, temporary := archivesink.MirrorPause(err); err == nil {
				pauses.Reset()
			} else if temporary {
				pause, woken = max(minPause, min(pause, pauses.NextBackOff())), nil
			}
			return err
		})
		sleepUnless(ctx, pause, woken)
	}
}
