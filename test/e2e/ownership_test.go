package e2e_test

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestLateRecordUnderANewNameUnsealsItsDayUnderTheOld(t *testing.T) {
	t.Parallel()
	s := newSealedRig(t)
	exportAs := func(name, out string) harness.Result {
		return harness.Run(t, append([]string{"export", s.Path(vaultDir), s.Path(out), "--tenant", name}, s.days(12, 12)...)...)
	}
	s.Tenant().Name, s.Tenant().ID = "emea", "contoso"
	s.API.Add(recordAt(s.Ago(12*day), "late"))
	s.Backfill(s.Ago(13*day), s.Ago(11*day))

	exportAs("contoso", "stale").RequireExit(1)
	verifyVault(t, s.Rig, append(s.days(12, 12), "--tenant", "contoso")...).RequireExit(1)

	s.Once("--sweep")
	for _, name := range []string{"contoso", "emea"} {
		exportAs(name, name).RequireExit(0)
		for _, flags := range [][]string{nil, {"--tenant", name}} {
			harness.Run(t, append(append([]string{"verify", s.Path(name), "--public-key", s.publicKey}, s.days(12, 12)...), flags...)...).RequireExit(0)
		}
		harness.RequireSame(t, where(s.API.Records(), s.on(12)), harness.ParseEvents(t, []byte(s.search(name).RequireExit(0).Stdout)))
	}
}

func TestFolderOfACustomerWhoLeftGoesToNoOther(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]bool{"by the state": false, "by the seals": true}, func(t *testing.T, lost bool) {
		s := unsettledRig(t)
		if lost {
			s.Once("--sweep")
			require.NoError(t, os.RemoveAll(s.Path("state")))
		}
		before := harness.FolderContent(t, s.Path(vaultDir))
		s.Tenant().Name, s.Tenant().ID, s.Tenant().ClientID = "Contoso", "a-new-customer", "another-app"

		for _, command := range [][]string{{"once"}, {"run"}, {"check"}, {"backfill", "--from", "3d"}} {
			assert.Contains(t, s.Run(command...).RequireExit(78).Output(), "belongs to the id contoso", command)
		}
		assert.Equal(t, before, harness.FolderContent(t, s.Path(vaultDir)))

		s.Tenant().Name = "contoso-ltd"
		s.Once()
	})
}

// With a lost state and no seal yet, nothing says whose the folder is.
func TestDayWithTwoCustomersEventsIsNotSealed(t *testing.T) {
	t.Parallel()
	s := unsettledRig(t)
	require.NoError(t, os.RemoveAll(s.Path("state")))
	s.Tenant().ID = "a-new-customer"
	s.Once()

	assert.Regexp(t, "could not be sealed.*another tenant has written", s.OnceFailingFor("archive_incomplete", "--sweep").Conditions[0].Message)
	s.export("out", 12, 12).RequireExit(1)

	s.Run("accept", "--sink", "vault").RequireExit(0)
	s.Once("--sweep")
	s.export("out", 12, 12).RequireExit(1)
}

func TestSecondInstanceRemovesNoDayOfTheFirstUntilThatIsAccepted(t *testing.T) {
	t.Parallel()
	first := archivedRig(t, "")
	first.Once()
	second := harness.New(t, simulator.Behaviour{})
	second.Tenant().Name = "fabrikam"
	second.API.Add(recordAt(second.Ago(time.Hour), "its own"))
	second.AddSink("{name: vault, type: archive, path: %s, retention: 10d}", first.Path(vaultDir))
	archived := func() int { return len(eventsOf("contoso", harness.ArchivedEvents(t, first.Path(vaultDir)))) }

	const warning = "of contoso, which this instance has never collected"
	assert.Contains(t, second.Run("check").RequireExit(0).Stdout, warning)
	for range 2 {
		assert.Contains(t, second.Run("once").RequireExit(0).Stderr, warning)
	}
	assert.Contains(t, second.Run("status").RequireExit(0).Stdout, warning)
	assert.Contains(t, second.Run("accept", "--sink", "vault", "--dry-run").RequireExit(0).Stdout, warning)
	assert.Equal(t, len(first.API.Records()), archived())

	second.Run("accept", "--sink", "vault").RequireExit(0)
	assert.Less(t, archived(), len(first.API.Records()))
	assert.NotContains(t, second.Run("status").RequireExit(0).Stdout, warning)
}

func TestDaysOfATenantThatLeftStillExpire(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.Once()
	rig.Tenant().Name, rig.Tenant().ClientID = "fabrikam", "another-app"
	rig.RemoveAddedSinks()
	addVault(rig, "retention: 10d")

	rig.Once()

	assert.Less(t, len(eventsOf("contoso", harness.ArchivedEvents(t, rig.Path(vaultDir)))), len(rig.API.Records()))
}

func TestReportOnOneTenantNamesNoOther(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.AddTenant("fabrikam")
	rig.Config.Tenants[1].Products = []string{"Portal"}
	s := sealedRig{Rig: rig, t: t}
	rig.Once()
	rig.Once("--sweep")
	files := harness.ArchiveFiles(t, rig.Path(vaultDir))
	theirs := files[len(files)-1]
	require.Contains(t, theirs, "fabrikam")
	flipByte(t, theirs)
	rig.Run("repair", "--sink", "vault").RequireExit(0)
	rig.WriteFile(vaultDir+"/fabrikam/.DS_Store", nil)
	outputs := func(exit int, flags ...string) string {
		flags = append(flags, s.days(14, 10)...)
		text := verifyVault(t, rig, append(flags, "--html", rig.Path("page.html"))...).RequireExit(exit).Output()
		return text + verifyVault(t, rig, append(flags, "--json")...).RequireExit(exit).Output() + string(rig.ReadFile("page.html"))
	}

	assert.Contains(t, outputs(0), "exception: filters: fabrikam: ")
	assert.NotContains(t, outputs(0, "--tenant", "contoso", "--complete"), "fabrikam")
	rig.WriteFile(vaultDir+"/notes-on-fabrikam.txt", nil)
	require.NoError(t, os.Remove(files[len(files)-2]))
	assert.NotContains(t, outputs(1, "--tenant", "contoso"), "fabrikam")
}
