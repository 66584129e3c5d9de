package service

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/coverage"
	archivesink "auditshipper/internal/sinks/archive"
)

func healthyStatus() Status {
	return Status{
		Tenants: []TenantStatus{{Name: "contoso", Mark: time.Now().Add(-time.Minute), LagSeconds: 60}},
		Sinks:   []SinkStatus{{Name: "vault", Archive: &archivesink.Status{Mirror: &archivesink.MirrorStatus{IntervalSeconds: 600}}}},
	}
}

func TestEachProblemOfHealthIsNamed(t *testing.T) {
	for want, change := range map[string]func(*Status){
		"the spool is full":                     func(s *Status) { s.Spool.Full = true },
		"tenant contoso has no mark yet":        func(s *Status) { s.Tenants[0].Mark = time.Time{} },
		"tenant contoso is 1h0m1s behind":       func(s *Status) { s.Tenants[0].LagSeconds = 3601 },
		"lies ahead of this machine's clock":    func(s *Status) { s.Tenants[0].Mark = time.Now().Add(2 * time.Hour) },
		"tenant contoso has gaps: 1":            func(s *Status) { s.Tenants[0].Gaps, s.Tenants[0].LastError = coverage.Gaps{{}}, "a gap" },
		"tenant contoso is failing":             func(s *Status) { s.Tenants[0].LastError = "403" },
		"sink vault is failing or held":         func(s *Status) { s.Sinks[0].LastError = "held" },
		"sink vault has dead letters: 2":        func(s *Status) { s.Sinks[0].DeadLetters = 2 },
		"the mirror of vault is 1h10m1s behind": func(s *Status) { s.Sinks[0].Archive.Mirror.LagSeconds = 4201 },
	} {
		status := healthyStatus()
		change(&status)

		problems := status.WithMaxLag(time.Hour).Problems()

		require.Len(t, problems, 1, want)
		assert.Contains(t, problems[0], want)
	}
}

func TestWhatIsUsualIsNoProblemOfHealth(t *testing.T) {
	status := healthyStatus()
	tenant, sink := &status.Tenants[0], &status.Sinks[0]
	tenant.LagSeconds, tenant.UnsettledDays, tenant.DaysAwaitingSweep, tenant.GivenUp = 3600, 1075, 1066, coverage.Gaps{{}}
	sink.Backlog, sink.Archive.Mirror.LagSeconds = 500, 4200

	assert.Empty(t, status.WithMaxLag(time.Hour).Problems())
}
