package service

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/condition"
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

func TestSinkIsBehindOnceItsBacklogHasWaitedTooLong(t *testing.T) {
	status := healthyStatus()
	status.Conditions, status.Sinks[0].Backlog, status.Sinks[0].WaitingSeconds = condition.List{}, 5, 3600
	assert.Empty(t, status.WithMaxLag(time.Hour).Conditions)

	found := status.WithMaxLag(10 * time.Minute).Conditions

	require.Len(t, found.Errors(), 1)
	assert.Equal(t, "sink_behind, sink vault", found[0].Title())
	assert.WithinDuration(t, time.Now().Add(-50*time.Minute), found[0].Since, time.Minute)
}

func TestStatusOfAnEarlierDaemonStillFails(t *testing.T) {
	problemsOf := func(members string) []string {
		var status Status
		require.NoError(t, json.Unmarshal([]byte(`{"running":true,`+members+`}`), &status))
		return status.WithMaxLag(time.Hour).Problems()
	}

	assert.Equal(t, []string{"sink siem is failing or held"}, problemsOf(`"sinks":[{"name":"siem","last_error":"503"}]`))
	assert.Empty(t, problemsOf(`"sinks":[{"name":"siem"}]`))
}

func TestWarningsAreNoProblemOfHealth(t *testing.T) {
	status := healthyStatus()
	status.Conditions = condition.List{condition.NewWarning(condition.ClockSkew, "the clock is wrong", "Set it")}

	status = status.WithMaxLag(time.Hour)

	assert.True(t, status.Conditions.Has(condition.ClockSkew))
	assert.Empty(t, status.Problems())
}
