package service

import (
	"context"
	"time"

	archivesink "auditshipper/internal/sinks/archive"
)

// mirror brings each archive's mirror up to date at the end of a job. Unless now is
// zero, it then removes the expired days that were kept until the mirror had them.
func (u *setup) mirror(ctx context.Context, summaries []SinkSummary, retryFor time.Duration, now time.Time) {
	inParallel(summaries, func(i int, summary SinkSummary) {
		manager := u.managers[i]
		if manager == nil || manager.Mirror == nil {
			return
		}
		err := manager.CatchUpMirror(ctx, retryFor)
		if err == nil && summary.Error == "" && !now.IsZero() {
			err = expireMirrored(ctx, manager, retryFor, now)
		}
		if summary.Error == "" {
			summaries[i].Error = describe(ctx, err)
		}
	})
}

func expireMirrored(ctx context.Context, manager *archivesink.Manager, retryFor time.Duration, now time.Time) error {
	before, _ := manager.Head() // Expire reports what is wrong.
	if err := manager.Expire(ctx, now); err != nil {
		return err
	}
	if after, _ := manager.Head(); after == before {
		return nil
	}
	return manager.CatchUpMirror(ctx, retryFor)
}
