package daemon

import (
	"context"

	"auditshipper/internal/platform/retry"
	archivesink "auditshipper/internal/sinks/archive"
)

// keepMirroring uploads at each interval, and sooner after a temporary failure.
func keepMirroring(ctx context.Context, manager *archivesink.Manager, each round) {
	pauses := retry.NewBackoff()
	for ctx.Err() == nil {
		pause := manager.Mirror.Interval
		each(ctx, func(manager *archivesink.Manager) error {
			err := manager.SyncMirror(ctx)
			if minPause, temporary := archivesink.MirrorPause(err); err == nil {
				pauses.Reset()
			} else if temporary {
				pause = max(minPause, min(pause, pauses.NextBackOff()))
			}
			return err
		})
		_ = retry.Sleep(ctx, pause) // The loop's condition sees a stop.
	}
}
