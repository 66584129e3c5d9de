package e2e_test

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/test/harness"
)

const leaver, leaverID, leaverClient, leaverContent = "zanzibar", "id-7f3a9c", "client-51d0e2", "xylophone"

// departure is a rig with contoso, which stays, and a tenant with an API of its own, which leaves.
type departure struct {
	*harness.Rig
	t       *testing.T
	leaving *simulator.Server
}

const leaverRecords = 20

func newDeparture(t *testing.T) departure {
	p := departure{harness.New(t, simulator.Behaviour{}), t, harness.StartAPI(t, simulator.Options{AnyClientID: true})}
	p.Populate(1, 100)
	for i := range leaverRecords {
		p.leaving.Add(recordAt(p.Ago(time.Duration(i)*day+time.Minute), fmt.Sprint(leaverContent, " ", i)))
	}
	tenant := *p.Tenant()
	tenant.Name, tenant.ID, tenant.ClientID, tenant.APIURL, tenant.TokenURL = leaver, leaverID, leaverClient, p.leaving.URL(), p.leaving.TokenURL()
	p.Config.Tenants = append(p.Config.Tenants, tenant)
	return p
}

func (p departure) leave() { p.Config.Tenants = p.Config.Tenants[:1] }

func (p departure) state() map[string]string { return harness.FolderContent(p.t, p.Path("state")) }

// traces lists the files in the state's folder that have anything of the tenant.
func (p departure) traces() (names []string) {
	for name, content := range p.state() {
		text := strings.ToLower(name + content)
		if slices.ContainsFunc([]string{leaver, leaverID, leaverClient, leaverContent}, func(word string) bool { return strings.Contains(text, word) }) {
			names = append(names, name)
		}
	}
	return names
}

func (p departure) writeInState(name, content string) {
	require.NoError(p.t, os.MkdirAll(filepath.Dir(p.Path("state/"+name)), 0o700))
	p.WriteFile("state/"+name, []byte(content))
}

func (p departure) changeState(change func(*checkpoint.Store) error) {
	store, err := checkpoint.Open(p.Path("state"), zap.NewNop())
	require.NoError(p.t, err)
	require.NoError(p.t, errors.Join(change(store), store.Close()))
}

// refused runs forget-tenant, which must fail and leave the tenant in the state.
func (p departure) refused(code int, args ...string) string {
	p.t.Helper()
	result := p.Run(append([]string{"forget-tenant"}, args...)...).RequireExit(code)
	assert.Empty(p.t, result.Stdout)
	require.Contains(p.t, p.traces(), "state.db")
	return result.Stderr
}

func (p departure) requireStayingOnceIn(name string) {
	p.t.Helper()
	events := harness.ParseEvents(p.t, p.ReadFile(name))
	harness.RequireSame(p.t, p.API.Records(), where(events, func(e harness.Event) bool { return e.Tenant == "contoso" }))
}

type heldPlace struct{ Holding, Sink, Type, Location string }

type forgetReport struct {
	Tenant, ID string
	Places     []heldPlace
	Dropped    []struct {
		Sink        string
		Backlog     int
		DeadLetters int `json:"dead_letters"`
	}
	Removed []string
	Kept    []struct{ What, Why string }
}

func (p departure) forget(args ...string) forgetReport {
	p.t.Helper()
	return harness.Decode[forgetReport](p.Run(append([]string{"forget-tenant", "--json"}, args...)...).RequireExit(0))
}

func TestForgetTenantLeavesNoByteAndListsWhatStillHoldsIt(t *testing.T) {
	t.Parallel()
	p, s3 := newDeparture(t), buckettest.StartS3(t, 30)
	shared := func(retention string) {
		p.RemoveAddedSinks()
		p.AddSink("{name: vault, type: archive, path: vault, retention: %s, mirror: {%s}}", retention, s3.Keys("mirror"))
		p.AddSink("{name: lake, type: bucket, %s}", s3.Keys("lake"))
		p.AddSink("{name: split, type: file, path: 'logs/{tenant}/%%Y.jsonl'}")
		p.AddSink("{name: narrow, type: file, path: narrow.jsonl, tenants: [contoso]}")
	}
	shared("1y")
	p.AddSink("{name: %s-vault, type: archive, path: own/%[1]s, tenants: [%[1]s]}", leaver)
	p.AddSink("{name: %s-file, type: file, path: own.jsonl, tenants: [%[1]s]}", leaver)
	p.Once()
	p.Once("--sweep")
	p.leave()
	shared("1y")
	p.Once()
	p.writeInState("state.db.format-2", p.state()["state.db"])
	p.writeInState("state.db.new", p.state()["state.db"])
	p.writeInState("set-aside/vault-1/"+leaver+"/2024/10/a", leaverContent)
	p.writeInState("set-aside/vault-1/contoso/2024/10/a", "of another tenant")
	p.writeInState("set-aside/own-1/manifest.jsonl", string(p.ReadFile("own/"+leaver+"/manifest.jsonl")))
	outside := func() map[string]string {
		files := harness.FolderContent(t, p.Dir)
		maps.DeleteFunc(files, func(name, _ string) bool { return strings.HasPrefix(name, "state/") })
		return files
	}
	before := outside()

	preview := p.forget(leaver, "--dry-run")
	require.Len(t, p.traces(), 4)
	report := p.forget(strings.ToUpper(leaver))

	assert.Equal(t, preview, report)
	assert.Empty(t, p.traces())
	assert.ElementsMatch(t, []string{"state.db", "set-aside/vault-1/contoso/2024/10/a"}, slices.Collect(maps.Keys(p.state())))
	assert.True(t, maps.Equal(before, outside()), "nothing outside the state has changed")
	bucket := "s3://" + buckettest.Name
	assert.ElementsMatch(t, []heldPlace{
		{"own", leaver + "-vault", "archive", p.Path("own/" + leaver)},
		{"own", "lake", "bucket", bucket + "/lake/" + leaver + "/"},
		{"own", "split", "file", p.Path("logs/" + leaver)},
		{"shared_archive", "vault", "archive", p.Path("vault/" + leaver)},
		{"shared_archive", "vault", "mirror", bucket + "/mirror"},
		{"mixed", "local", "file", p.Path(harness.OutputFile)},
		{"possible", "narrow", "file", p.Path("narrow.jsonl")},
		{"possible", leaver + "-file", "", ""},
	}, report.Places)
	require.Len(t, report.Kept, 1)
	assert.Contains(t, report.Kept[0].What, "a hash")
	assert.Contains(t, p.Run("forget-tenant", leaver).RequireExit(64).Stderr, "nothing is left to do")

	// The other tenant goes on, and retention removes the old days of both without asking.
	p.Populate(2, 10)
	p.Backfill(p.Ago(harness.History), p.Now)
	shared("12d")
	assert.Empty(t, p.Once("--sweep").Conditions)
	p.requireStayingOnceIn(harness.OutputFile)
	left := where(harness.ArchivedEvents(t, p.Path("vault")), func(e harness.Event) bool { return e.Tenant == leaver })
	assert.InDelta(t, 13, len(left), 1)
	harness.Run(t, "verify", p.Path("vault")).RequireExit(0)
	assert.Empty(t, p.traces(), "the tenant does not come back")
}

func TestForgetTenantListsAndForgetsItsOwnArchive(t *testing.T) {
	t.Parallel()
	p := newDeparture(t)
	p.Once()
	p.leave()
	for id, name := range map[string]string{leaverID: leaver, "contoso": "contoso"} {
		p.changeState(func(store *checkpoint.Store) error {
			return store.UpdateArchive("/archive/"+name, func(a *checkpoint.Archive) {
				a.Sink, a.TenantID, a.MirrorURL, a.Anchor.Head = "vault", id, "s3://evidence/"+name, "0123"
			})
		})
	}

	// With nowhere to print the list, it removes nothing.
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	require.NoError(t, err)
	defer full.Close()
	command := p.Command("forget-tenant", leaver)
	command.Stdout = full
	require.Error(t, command.Run())
	require.NotEmpty(t, p.traces())

	text := p.Run("forget-tenant", leaver).RequireExit(0).Stdout

	assert.Contains(t, text, "harms no other:\n  sink vault (archive): /archive/zanzibar, head 0123\n  sink vault (mirror): s3://evidence/zanzibar\n\n")
	assert.NotContains(t, text, "contoso")
	assert.Empty(t, p.traces())
	assert.Contains(t, p.state()["state.db"], "s3://evidence/contoso")
}

func TestForgetTenantNamesTheFilesThatItLeaves(t *testing.T) {
	t.Parallel()
	p := newDeparture(t)
	p.Once()
	p.leave()
	// The name lies across the end of the first piece that is read.
	p.writeInState("backups/monday", strings.Repeat(" ", 1<<20-3)+leaver)
	p.writeInState("set-aside/vault-1/manifest.jsonl", leaver+"/2024 contoso/2024")
	p.writeInState("notes.txt", leaver+"-eu is another tenant")
	p.writeInState("state.db.format-1", "from before the tenant came")

	report := p.forget(leaver)

	assert.Empty(t, report.Removed)
	require.Len(t, report.Kept, 2)
	assert.Equal(t, []string{p.Path("state/set-aside/vault-1"), p.Path("state/backups")}, []string{report.Kept[0].What, report.Kept[1].What})
	assert.Len(t, p.state(), 5)
}

func TestForgetTenantSaysWhatMustStayInTheState(t *testing.T) {
	t.Parallel()
	p := newDeparture(t)
	p.AddSink("{name: vault, type: archive, path: vault}")
	p.AddSink("{name: %s-and-contoso, type: file, path: both.jsonl}", leaver)
	p.Once()
	p.leave()
	p.changeState(func(store *checkpoint.Store) error {
		return store.UpdateArchive(p.Path("vault"), func(a *checkpoint.Archive) { a.AcceptedFiles = []string{leaver + "/lost", "contoso/lost"} })
	})

	var kept []string
	for _, k := range p.forget(leaver).Kept {
		kept = append(kept, k.What)
	}

	assert.Equal(t, []string{
		"a hash of its folder's name in the archive vault", "the file name zanzibar/lost of the archive vault", "the name of the sink zanzibar-and-contoso",
	}, kept)
}

func TestForgetTenantWaitsForABatchThatAFileSinkHasBegun(t *testing.T) {
	t.Parallel()
	p := newDeparture(t)
	p.AddSink("{name: stuck, type: file, path: blocked/out.jsonl}")
	p.WriteFile("blocked", nil)
	failingOnce(t, p.Rig)
	p.leave()
	p.changeState(func(store *checkpoint.Store) error {
		var batch checkpoint.Batch
		return errors.Join(store.Read("stuck", 1000, 1<<20, &batch), store.SaveNote(&batch, []byte("note")))
	})

	assert.Contains(t, p.refused(1, leaver, "--drop-undelivered"), "the sink stuck has begun a batch")

	require.NoError(t, os.Remove(p.Path("blocked")))
	p.Once()
	p.forget(leaver)
	assert.Empty(t, p.traces())
}

func TestForgetTenantRefusesTheWrongTenant(t *testing.T) {
	t.Parallel()
	p := newDeparture(t)
	p.Once()
	assert.Contains(t, p.refused(64, leaver), "is still in")

	p.Config.Tenants[1].Name = "renamed"
	assert.Contains(t, p.refused(64, leaver), "under the name renamed")
	p.Config.Tenants[1].ID = ""
	assert.Contains(t, p.refused(64, leaver), "add the line `id: "+leaverID+"`")
	p.Config.Tenants[1].ID = leaverID
	p.Once()

	p.leave()
	assert.Contains(t, p.refused(64, "zanzibra"), "These have left the config: renamed (id "+leaverID+")")
	assert.Contains(t, p.refused(64, leaver, "--id", "contoso"), "knows no tenant")
	daemon := p.StartDaemon()
	assert.Contains(t, p.Run("forget-tenant", leaver).RequireExit(1).Stderr, "Stop the daemon")
	daemon.Stop(syscall.SIGTERM).RequireExit(0)

	assert.Equal(t, "renamed", p.forget(leaver).Tenant, "an earlier name counts")
	assert.Empty(t, p.traces())
}

func TestForgetTenantSparesTheTenantThatHasTakenItsName(t *testing.T) {
	t.Parallel()
	p := newDeparture(t)
	p.AddSink("{name: stuck, type: file, path: blocked/out.jsonl}")
	p.WriteFile("blocked", nil)
	p.Config.Tenants[0].ID = "first"
	failingOnce(t, p.Rig)
	p.leave()
	p.Tenant().Name = leaver
	p.Populate(2, 10)
	p.Run("backfill", "--from", harness.Timestamp(p.Ago(harness.History)), "--retry-for", "500ms").RequireExit(1)

	assert.Regexp(t, `(?s)2 tenants have had the name.*first is still in the config.*add --id `+leaverID, p.refused(64, leaver, "--drop-undelivered"))
	assert.Contains(t, p.refused(64, leaver, "--id", "first"), "is still in")
	assert.Equal(t, leaverRecords, p.forget(leaver, "--id", leaverID, "--drop-undelivered").Dropped[0].Backlog)

	assert.NotContains(t, p.state()["state.db"], leaverID)
	require.NoError(t, os.Remove(p.Path("blocked")))
	p.Once()
	harness.RequireSame(t, p.API.Records(), harness.ParseEvents(t, p.ReadFile("blocked/out.jsonl")))
}

func TestForgetTenantDropsUndeliveredEventsOnlyWhenTold(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]bool{"delivered": true, "dropped": false}, func(t *testing.T, deliver bool) {
		p, s3 := newDeparture(t), buckettest.StartS3(t, 30)
		var rejecting atomic.Bool
		rejecting.Store(true)
		addRejectingSink(t, p.Rig, &rejecting)
		p.AddSink("{name: stuck, type: file, path: blocked/out.jsonl}")
		p.AddSink("{name: lake, type: bucket, %s}", s3.Keys("lake"))
		p.WriteFile("blocked", nil)
		fix := s3.Inject(buckettest.Down)
		for _, api := range []*simulator.Server{p.API, p.leaving} {
			api.Add(recordAt(p.Ago(time.Hour), "poison"))
		}
		failingOnce(t, p.Rig)
		p.leave()

		message := p.refused(1, leaver)

		for _, want := range []string{"sink stuck: a backlog of 21 and 0", "sink siem: a backlog of 0 and 1 dead", "--drop-undelivered", "dead-letters retry"} {
			assert.Contains(t, message, want)
		}
		if !deliver {
			assert.Len(t, p.forget(leaver, "--drop-undelivered").Dropped, 3)
			assert.Equal(t, 1, p.Status().Sinks[1].DeadLetters)
		}
		fix()
		rejecting.Store(false)
		require.NoError(t, os.Remove(p.Path("blocked")))
		p.Run("dead-letters", "retry").RequireExit(0)
		p.Once()
		want := len(p.API.Records())
		if deliver {
			want += len(p.leaving.Records())
			assert.Empty(t, p.forget(leaver).Dropped)
		}
		assert.Empty(t, p.traces())
		assert.Equal(t, want, p.LineCount("blocked/out.jsonl"))
		assert.Equal(t, deliver, len(s3.Names("lake/"+leaver)) > 0)
		p.requireStayingOnceIn("blocked/out.jsonl")
		requireSteady(t, p.Rig)
	})
}

func TestForgetTenantIsFinishedByASecondRunAfterAKill(t *testing.T) {
	harness.Slow(t)
	t.Parallel()
	p := newDeparture(t)
	p.AddSink("{name: stuck, type: file, path: blocked/out.jsonl}")
	p.WriteFile("blocked", nil)
	failingOnce(t, p.Rig)
	p.leave()
	state := p.state()["state.db"]

	for step := range 20 {
		p.writeInState("state.db", state)
		p.writeInState("state.db.format-2", state)
		process := p.Start("forget-tenant", leaver, "--drop-undelivered")
		for process.Stdout() == "" && !process.Exited() {
			continue // The removal begins right after the list.
		}
		for began := time.Now(); time.Since(began) < time.Duration(step*step)*50*time.Microsecond; {
			continue // A timer is too coarse to hit the rename.
		}
		process.Kill()

		second := p.Run("forget-tenant", leaver, "--drop-undelivered")

		if !strings.Contains(second.Stderr, "nothing is left to do") {
			assert.Contains(t, second.RequireExit(0).Stdout, harness.OutputFile)
		}
		assert.Contains(t, process.Stdout(), harness.OutputFile)
		require.Empty(t, p.traces())
		require.Equal(t, len(p.API.Records()), p.Status().Sinks[1].Backlog)
	}
	require.NoError(t, os.Remove(p.Path("blocked")))
	assert.Zero(t, p.Once().New())
	harness.RequireSame(t, p.API.Records(), harness.ParseEvents(t, p.ReadFile("blocked/out.jsonl")))
}

func TestForgetTenantRemovesTheCopyThatItsOwnMigrationKeeps(t *testing.T) {
	t.Parallel()
	for _, format := range []int{1, 2} {
		rig := rigWithOldState(t, format)
		rig.Tenant().Name, rig.Tenant().ID, rig.Tenant().ClientID = "fabrikam", "", "fabrikam"
		rig.RemoveAddedSinks()

		rig.Run("forget-tenant", "contoso", "--drop-undelivered").RequireExit(0)

		state := harness.FolderContent(t, rig.Path("state"))
		assert.Len(t, state, 1)
		assert.False(t, strings.Contains(state["state.db"], "contoso"), "format %d", format)
	}
}

func TestForgetTenantAsRootLeavesTheStateToItsOwner(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		harness.Lacking(t, "root, to act as another user")
	}
	const service = 65532
	inParallel(t, map[string]int{"in its folder": service, "in a folder of root's": 0}, func(t *testing.T, folderOwner int) {
		p := newDeparture(t)
		p.Once()
		p.leave()
		require.NoError(t, os.Chmod(filepath.Dir(p.Dir), 0o755))
		require.NoError(t, os.Chmod(p.Dir, 0o755))
		require.NoError(t, os.Chown(p.Path("state"), folderOwner, folderOwner))
		require.NoError(t, os.Chown(p.Path(harness.StateFile), service, service))

		p.forget(leaver)

		assert.Empty(t, p.traces())
		info, err := os.Stat(p.Path(harness.StateFile))
		require.NoError(t, err)
		assert.EqualValues(t, service, info.Sys().(*syscall.Stat_t).Uid)
	})
}
