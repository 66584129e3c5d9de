package service

import (
	"context"
	"time"

	archivesink "auditshipper/internal/sinks/archive"
)

// stamp is a job's last step, so that an authority that is down delays nothing else. It uploads the new stamps too.
func (u *setup) stamp(ctx context.Context, retryFor time.Duration) {
	changed, _ := archivesink.StampAll(ctx, u.managers)
	inParallel(changed, func(_ int, manager *archivesink.Manager) {
		if manager.Mirror != nil {
			_ = manager.CatchUpMirror(ctx, retryFor) // A failure shows as a condition.
		}
	})
}
