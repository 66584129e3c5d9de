package service

import (
	"errors"
	"fmt"

	"auditshipper/internal/service/forget"
)

// PlanForgetTenant prepares the removal of a tenant that has left the config. It is not
// for a service that has started its sinks, since they hold events and conditions in memory.
func (s *Service) PlanForgetTenant(request forget.Request) (*forget.Plan, error) {
	plan, err := forget.NewPlan(s.Config(), s.store, request)
	if _, wrong := errors.AsType[forget.WrongTenant](err); wrong {
		return nil, fmt.Errorf("%w: %w", ErrUsage, err)
	}
	return plan, err
}
