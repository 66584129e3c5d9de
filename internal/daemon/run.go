package daemon

import (
	"context"

	"go.uber.org/zap"
)

// Run polls and delivers until ctx ends.
func (s *Service) Run(ctx context.Context) error {
	if err := s.deliver(); err != nil {
		return err
	}
	u := s.current()
	s.log.Info("started", zap.Int("tenants", len(u.Tenants)), zap.Int("sinks", len(u.Sinks)))
	defer s.startPolling(ctx, u).stop()
	<-ctx.Done()
	s.log.Info("stopping")
	return nil
}
