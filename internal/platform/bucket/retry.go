package bucket

import (
	"context"
	"errors"
	"time"

	"auditshipper/internal/platform/retry"
)

// Retry runs a request as often as it sees fit.
type Retry func(ctx context.Context, request func() error) error

// Once is the Retry that never tries again.
func Once(_ context.Context, request func() error) error { return request() }

// Briefly is the Retry for work that is cheap to begin again. It rides out a few seconds of trouble.
var Briefly = RetryFor(5*time.Second, func(error) {})

// RetryFor returns a Retry that gives a request up once it has failed for that long.
// onRetry hears of a request's first failure, if another attempt follows.
func RetryFor(limit time.Duration, onRetry func(error)) Retry {
	return func(ctx context.Context, request func() error) error {
		budget, pauses := retry.NewBudget(limit), retry.NewBackoff()
		for first := true; ; first = false {
			err := request()
			failed, ok := errors.AsType[*Error](err)
			if !ok || failed.Kind != Temporary {
				return err
			}
			budget.Failed()
			left := budget.Left()
			if left <= failed.Pause {
				return err
			}
			if first {
				onRetry(err)
			}
			if err := retry.Sleep(ctx, max(failed.Pause, min(pauses.NextBackOff(), left))); err != nil {
				return err
			}
		}
	}
}
