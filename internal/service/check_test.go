package service

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
)

// checkVerdicts runs a check, and returns each finding as "verdict kind".
func (r *rig) checkVerdicts() (report CheckReport, verdicts []string) {
	require.NoError(r, r.service.Check(r.Context(), report.Add))
	for _, f := range report.Checks {
		verdicts = append(verdicts, string(f.Verdict)+" "+f.Kind)
	}
	return report, verdicts
}

func TestCheckPassesAndShipsNothing(t *testing.T) {
	r := newRig(t, fileEntry)

	report, verdicts := r.checkVerdicts()

	assert.True(t, report.OK)
	assert.Equal(t, []string{"ok config", "ok state", "ok tenant", "ok sink"}, verdicts)
	assert.Empty(t, r.shipped("out.jsonl"))
}

func TestOneFailureFailsACheckWhateverFollowsIt(t *testing.T) {
	r := newRig(t, brokenEntry, fileEntry)

	report, verdicts := r.checkVerdicts()

	assert.False(t, report.OK)
	assert.Equal(t, []string{"ok config", "ok state", "ok tenant", "failed sink", "ok sink"}, verdicts)
}

func TestCheckWarnsOfAWrongClockAndFailsOnARefusal(t *testing.T) {
	r := newRig(t, fileEntry)
	r.api.SetBehaviour(simulator.Behaviour{ClockSkew: 10 * time.Minute})
	report, verdicts := r.checkVerdicts()
	assert.True(t, report.OK)
	assert.Contains(t, verdicts, "warning tenant")

	r.api.SetBehaviour(simulator.Behaviour{Intercept: func(simulator.Request) simulator.Fault { return simulator.Status(http.StatusForbidden) }})
	report, verdicts = r.checkVerdicts()
	assert.False(t, report.OK)
	assert.Contains(t, verdicts, "failed tenant")
}

func TestCheckFailsForABacklogThatTheConfigWouldAbandon(t *testing.T) {
	r := newRig(t, fileEntry, brokenEntry)
	r.onceFailing()
	r.configure(contosoEntry, fileEntry)

	_, verdicts := r.checkVerdicts()

	assert.Contains(t, verdicts, "failed state")
}

func TestOfflineCheckWarnsOfWhatIsAbsentAndRefusesWhatIsWrong(t *testing.T) {
	r := newRig(t, fileEntry)
	var report CheckReport
	r.configure(contosoEntry, "{name: vault, type: archive, path: vault, signing_key_file: absent.key}")
	require.NoError(t, CheckOffline(r.path("config.yaml"), report.Add))
	assert.True(t, report.OK)
	require.Len(t, report.Checks, 2)
	assert.Equal(t, Warned, report.Checks[1].Verdict)
	assert.Zero(t, r.api.RequestCount(simulator.TokenService))

	r.configure(contosoEntry+", lookback: soon", fileEntry)
	assert.ErrorContains(t, CheckOffline(r.path("config.yaml"), report.Add), "lookback")
}
