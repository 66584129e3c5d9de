package service

import (
	"context"
	"time"

	archivesink "auditshipper/internal/sinks/archive"
)

// mirror brings each archive's mirror up to date at the end of a job. Retention
// as of now, unless that is zero, then removes the days that waited for that.
func (u *setup) mirror(ctx context.Context, summaries []SinkSummary, retryFor time.Duration, now time.Time) {
	inParallel(summaries, func(i int, summary SinkSummary) {
		keeper := u.keepers[i]
		if keeper == nil || keeper.Mirror == nil {
			return
		}
		err := keeper.CatchUpMirror(ctx, retryFor)
		if err == nil && summary.Error == "" && !now.IsZero() {
			err = expireMirrored(ctx, keeper, retryFor, now)
		}
		if summary.Error == "" {
			summaries[i].Error = describe(ctx, err)
		}
	})
}

func expireMirrored(ctx context.Context, keeper *archivesink.Keeper, retryFor time.Duration, now time.Time) error {
	before, _ := keeper.Head() // Expire reports what is wrong.
	if err := keeper.Expire(ctx, now); err != nil {
		return err
	}
	if after, _ := keeper.Head(); after == before {
		return nil
	}
	return keeper.CatchUpMirror(ctx, retryFor)
}
