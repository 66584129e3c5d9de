package daemon

import (
	"context"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/config"
	"auditshipper/internal/fault"
	"auditshipper/internal/retry"
)

const (
	// tendInterval is well under a day, so that a day goes soon after its time.
	tendInterval = time.Hour
	// markInterval is how often a new state is looked at for its first mark.
	markInterval = 2 * time.Second
)

// tend applies an archive's retention as of now, which is a vouchedTime.
func (s *Service) tend(ctx context.Context, sink config.Sink, now time.Time) error {
	var keptFrom time.Time
	if !now.IsZero() {
		keptFrom = sink.Archive.KeptFrom(now)
	}
	return sink.Archive.Tend(ctx, keptFrom, s.log.With(zap.String("sink", sink.Name)))
}

// vouchedTime is the newest mark, or zero. A mark never passes the API's clock,
// so a local clock that leaps ahead cannot empty an archive.
func (s *Service) vouchedTime(u *setup) (newest time.Time) {
	tenants, _ := s.tenantStatuses(u) // An unreadable state vouches for nothing.
	for _, tenant := range tenants {
		if tenant.Mark.After(newest) {
			newest = tenant.Mark
		}
	}
	if now := time.Now(); newest.After(now) {
		return now
	}
	return newest
}

func (s *Service) keepTending(ctx context.Context, u *setup, sink config.Sink) {
	faults := fault.NewLog(s.log.With(zap.String("sink", sink.Name)), "the archive's upkeep")
	// The loops' conditions see a stop.
	for ctx.Err() == nil {
		now := s.vouchedTime(u)
		if err := s.tend(ctx, sink, now); err == nil {
			faults.Succeeded()
		} else if ctx.Err() == nil {
			faults.Failed(err)
		}
		if !now.IsZero() {
			_ = retry.Sleep(ctx, tendInterval)
		}
		for ctx.Err() == nil && s.vouchedTime(u).IsZero() {
			_ = retry.Sleep(ctx, markInterval)
		}
	}
}
