package service

import (
	"fmt"
	"time"

	"auditshipper/internal/cli/display"
)

// HealthProblems lists all that monitoring must hear of. It is empty if all is well.
func (status Status) HealthProblems(maxLag time.Duration) (problems []string) {
	note := func(wrong bool, format string, args ...any) {
		if wrong {
			problems = append(problems, fmt.Sprintf(format, args...))
		}
	}
	note(status.Spool.Full, "the spool is full, so collecting pauses")
	for _, t := range status.Tenants {
		note(t.Mark.IsZero(), "tenant %s has no mark yet", t.Name)
		note(!t.Mark.IsZero() && t.LagSeconds > int64(maxLag.Seconds()), "tenant %s is %s behind", t.Name, display.Lag(t.LagSeconds))
		note(time.Until(t.Mark) > max(maxLag, time.Minute), "the mark of tenant %s lies ahead of this machine's clock, so its lag is unknown", t.Name)
		note(len(t.Gaps) > 0, "tenant %s has gaps: %d", t.Name, len(t.Gaps))
		note(len(t.Gaps) == 0 && t.LastError != "", "tenant %s is failing", t.Name)
	}
	for _, s := range status.Sinks {
		note(s.LastError != "", "sink %s is failing or held", s.Name)
		note(s.DeadLetters > 0, "sink %s has dead letters: %d", s.Name, s.DeadLetters)
		if s.Archive != nil && s.Archive.Mirror != nil {
			m := s.Archive.Mirror
			note(m.LagSeconds > m.IntervalSeconds+int64(maxLag.Seconds()), "the mirror of %s is %s behind", s.Name, display.Lag(m.LagSeconds))
		}
	}
	return problems
}
