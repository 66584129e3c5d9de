package session

import (
	"errors"
	"fmt"
	"io"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/service"
	"auditshipper/internal/service/forget"
)

// ForgetTenant needs the state for itself. It shows the report first, and removes
// nothing if that fails, since afterwards nothing knows where the tenant is held.
func ForgetTenant(path string, request forget.Request, dryRun bool, show func(forget.Report) error) error {
	need := ToDrop
	if dryRun {
		need = ToList
	}
	err := WithService(path, need, func(s *service.Service, _ io.Writer) error {
		plan, err := s.PlanForgetTenant(request)
		if err != nil {
			return err
		}
		if err := show(plan.Report); err != nil || dryRun {
			return err
		}
		return plan.Apply()
	})
	if errors.Is(err, checkpoint.ErrLocked) {
		return fmt.Errorf("the state is %w, and forget-tenant must write its file anew. Stop the daemon, run this again, and start the daemon; it then catches up", checkpoint.ErrLocked)
	}
	return err
}
