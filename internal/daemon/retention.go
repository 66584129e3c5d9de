package daemon

import (
	"context"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/config"
	"auditshipper/internal/fault"
	"auditshipper/internal/retry"
)

// tendInterval is well under a day, so that a day goes soon after its time.
const tendInterval = time.Hour

// tend applies an archive's retention, and does nothing for another sink.
func (s *Service) tend(ctx context.Context, u *setup, sink config.Sink) error {
	if sink.Archive == nil {
		return nil
	}
	now, err := s.vouchedTime(u)
	if err != nil {
		return err
	}
	return sink.Archive.Tend(ctx, now, s.log.With(zap.String("sink", sink.Name)))
}

// vouchedTime is now, but no later than the newest mark. A mark never passes
// the API's clock, so a local clock that leaps ahead cannot empty an archive.
func (s *Service) vouchedTime(u *setup) (time.Time, error) {
	now := time.Now()
	tenants, err := s.tenantStatuses(u)
	var newest time.Time
	for _, tenant := range tenants {
		if tenant.Mark.After(newest) {
			newest = tenant.Mark
		}
	}
	if newest.IsZero() || newest.After(now) {
		return now, err
	}
	return newest, err
}

func (s *Service) keepTending(ctx context.Context, u *setup, sink config.Sink) {
	faults := fault.NewLog(s.log.With(zap.String("sink", sink.Name)), "the archive's upkeep")
	for ctx.Err() == nil {
		if err := s.tend(ctx, u, sink); err == nil {
			faults.Succeeded()
		} else if ctx.Err() == nil {
			faults.Failed(err)
		}
		_ = retry.Sleep(ctx, tendInterval) // The loop's condition sees a stop.
	}
}
