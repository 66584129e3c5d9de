package e2e_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/archive/timestamp/tsatest"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/test/harness"
)

// provider is a rig with the tenants contoso and fabrikam. Each has records, and a signed archive, of its own.
type provider struct {
	*harness.Rig
	t         *testing.T
	publicKey string
	records   map[string][]simulator.Record
}

func newProvider(t *testing.T, keys string) provider {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.AddTenant("fabrikam")
	p := provider{rig, t, rig.WriteKeyPair("own"), map[string][]simulator.Record{"contoso": rig.Populate(1, 200), "fabrikam": rig.Populate(2, 150)}}
	isFabrikams := simulator.Is(p.records["fabrikam"]...)
	rig.API.SetBehaviour(simulator.Behaviour{Owns: func(clientID string, r simulator.Record) bool { return isFabrikams(r) == (clientID == "fabrikam") }})
	p.setVault(keys)
	return p
}

func (p provider) setVault(keys string) {
	p.RemoveAddedSinks()
	p.AddSink("{name: vault, type: archive, path: 'vault/{tenant}', signing_key_file: own.key, %s}", keys)
}

func (p provider) seal() {
	p.Once()
	p.Once("--sweep")
}

// addToContoso gives that tenant records of the last hour.
func (p provider) addToContoso(minutesAgo, count int) {
	records := series(p.Ago(time.Duration(minutesAgo)*time.Minute), count)
	p.API.Add(records...)
	p.records["contoso"] = append(p.records["contoso"], records...)
}

func (p provider) archived(tenant string) []harness.Event {
	return harness.ArchivedEvents(p.t, p.Path("vault/"+tenant))
}

func (p provider) requireWhole(tenants ...string) {
	p.t.Helper()
	for _, tenant := range tenants {
		harness.RequireSame(p.t, p.records[tenant], p.archived(tenant))
		p.verify("vault/"+tenant, "--strict").RequireExit(0)
	}
}

func (p provider) verify(dir string, flags ...string) harness.Result {
	return harness.Run(p.t, append([]string{"verify", p.Path(dir), "--public-key", p.publicKey}, flags...)...)
}

func (p provider) sealedRange() []string {
	return []string{"--from", p.Ago(16 * day).Format(time.DateOnly), "--to", p.Ago(10 * day).Format(time.DateOnly)}
}

func (p provider) headOf(tenant string) string {
	for _, sink := range p.Status().Sinks {
		if sink.Name == "vault" && sink.Tenant == tenant {
			return sink.Head
		}
	}
	return ""
}

func (p provider) folders() (names []string) {
	entries, err := os.ReadDir(p.Path("vault"))
	require.NoError(p.t, err)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func TestEachTenantGetsAnArchiveThatNamesNoOther(t *testing.T) {
	p := newProvider(t, "")

	assert.Equal(t, []harness.SinkSummary{
		{Name: "local", Delivered: 350}, {Name: "vault", Tenant: "contoso", Delivered: 200}, {Name: "vault", Tenant: "fabrikam", Delivered: 150},
	}, p.Once().Sinks)
	p.Once("--sweep")

	p.requireWhole("contoso", "fabrikam")
	for name, content := range harness.FolderContent(t, p.Path("vault/contoso")) {
		assert.NotContains(t, name+content, "fabrikam")
	}
	p.verify("vault/fabrikam", append(p.sealedRange(), "--head", p.headOf("fabrikam"))...).RequireExit(0)
	assert.Regexp(t, `ok +sink vault \(fabrikam\): `, p.Run("check").RequireExit(0).Stdout)
	reconcile(p.Rig, 0)

	p.Config.Tenants = p.Config.Tenants[:1]
	require.NoError(t, os.RemoveAll(p.Path("vault/fabrikam")))
	p.addToContoso(30, 5)
	p.Once()
	p.requireWhole("contoso")
	p.verify("vault", p.sealedRange()...).RequireExit(0)
}

func TestOneTenantsHeldArchiveHoldsNoOther(t *testing.T) {
	p := newProvider(t, "")
	p.Config.Listen = "127.0.0.1:0"
	p.seal()
	require.NoError(t, os.RemoveAll(p.Path("vault/contoso")))
	p.addToContoso(30, 5)

	assert.Regexp(t, `sink vault \(contoso\): delivered 0, backlog 5; FAILED: held.*\nsink vault \(fabrikam\): delivered 0\n`, failingOnce(t, p.Rig, "--json=false").Stdout)
	status := p.Status()
	require.Len(t, status.Conditions, 1)
	held := status.Conditions[0]
	assert.Equal(t, []string{"sink_held", "vault", "contoso"}, []string{held.Code, held.Sink, held.Tenant})
	assert.Contains(t, held.Fix, "`auditshipper accept --sink vault --tenant contoso --dry-run`")
	assert.Contains(t, p.Run("status", "--max-lag", "1h").RequireExit(1).Stdout, "FAILED: sink vault (contoso) is failing or held\n")
	assert.Regexp(t, `failed +sink vault \(contoso\): .*\nok +sink vault \(fabrikam\)`, p.Run("check").RequireExit(1).Stdout)

	daemon := p.StartDaemon()
	page := metricsPageOf(t, daemon)
	assert.Contains(t, page, conditionSeries("sink_held", "error", "contoso", "vault"))
	assert.Contains(t, page, `auditshipper_backlog_records{sink="vault",tenant="contoso"} 5`)
	assert.Contains(t, page, `auditshipper_sink_failing{sink="vault",tenant="fabrikam"} 0`)
	assert.Contains(t, page, `auditshipper_sink_failing{sink="local"} 0`)
	assert.Equal(t, "sink vault (fabrikam): nothing is waiting for confirmation\n", p.Run("accept", "--sink", "vault", "--tenant", "fabrikam").RequireExit(0).Stdout)
	assert.True(t, p.Status().Conditions.Has("sink_held"))

	assert.NotContains(t, p.Run("accept", "--sink", "vault", "--tenant", "contoso").RequireExit(0).Stdout, "tenant contoso:", "it gives up no gap")
	awaitHealth(p.Rig, daemon)
	daemon.Stop(syscall.SIGTERM).RequireExit(0)
	p.requireWhole("contoso", "fabrikam")
}

func TestABacklogOutlastsARenameAndKeepsItsTenantFromLeaving(t *testing.T) {
	p := newProvider(t, "")
	p.Once()
	require.NoError(t, os.Rename(p.Path("vault/contoso"), p.Path("unmounted")))
	p.addToContoso(30, 5)
	failingOnce(t, p.Rig)

	both := p.Config.Tenants
	p.Config.Tenants = both[1:]
	assert.Contains(t, p.Run("once").RequireExit(78).Stderr, "the archive of the tenant contoso in \"vault\" has left the config while 5 events wait for it")
	p.Run("forget-sink", "vault").RequireExit(64)

	p.Config.Tenants = both
	p.Tenant().Name, p.Tenant().ID = "emea", "contoso"
	assert.Equal(t, []string{"sink_held"}, failingOnce(t, p.Rig).Summary().Conditions.Codes())
	assert.Equal(t, []string{"fabrikam"}, p.folders(), "no new archive takes the place of the missing one")
	require.NoError(t, os.Rename(p.Path("unmounted"), p.Path("vault/contoso")))
	p.Once()
	p.requireWhole("contoso")

	require.NoError(t, os.RemoveAll(p.Path("vault/contoso")))
	p.addToContoso(20, 3)
	failingOnce(t, p.Rig)
	p.Config.Tenants = both[1:]
	assert.Contains(t, p.Run("forget-sink", "vault/contoso").RequireExit(0).Stdout, "dropped a backlog of 3 ")
	p.Once()
}

func TestARenamedTenantKeepsItsChainAndItsMirror(t *testing.T) {
	s3 := buckettest.StartS3(t, 30)
	p := newProvider(t, "mirror: {"+s3.Keys("{tenant}")+"}")
	p.Tenant().ID = "Customer 1042, Berlin"
	p.seal()
	head := p.headOf("contoso")

	p.Tenant().Name = "emea"
	p.addToContoso(40, 5)
	p.Once()
	p.requireWhole("contoso")
	assert.Contains(t, p.Run("status").Stdout, "its folder is "+p.Path("vault/contoso"))

	require.NoError(t, os.RemoveAll(p.Path("state")))
	p.Tenant().Name = "europe"
	p.Tenant().Start = harness.Timestamp(p.Ago(25 * time.Minute))
	p.addToContoso(20, 5)
	p.Run("once")
	p.requireWhole("contoso")

	assert.Equal(t, []string{"contoso", "fabrikam"}, p.folders())
	p.verify("vault", append(p.sealedRange(), "--tenant", "contoso", "--head", head)...).RequireExit(0)
	assert.Len(t, harness.Lines(t, []byte(harness.Run(t, "search", p.Path("vault"), "--tenant", "emea", "--json").RequireExit(0).Stdout)), 5)
	assert.Empty(t, slices.Concat(s3.Names("emea/"), s3.Names("europe/")))
	for _, tenant := range p.folders() {
		restored := t.TempDir()
		mirrored{p.Rig, t, s3}.audit("restore", "s3://"+buckettest.Name+"/"+tenant, restored).RequireExit(0)
		assert.Equal(t, harness.FolderContent(t, p.Path("vault/"+tenant)), harness.FolderContent(t, restored))
	}
}

func TestAfterALostHostARenamedTenantIsToldToRestoreItsMirror(t *testing.T) {
	s3 := buckettest.StartS3(t, 30)
	p := newProvider(t, "mirror: {"+s3.Keys("{tenant}")+"}")
	p.Config.Tenants[1].ID = "1042"
	p.Once()
	p.Tenant().Name, p.Tenant().ID = "emea", "contoso"
	require.NoError(t, errors.Join(os.RemoveAll(p.Path("state")), os.RemoveAll(p.Path("vault/contoso"))))

	conditions := failingOnce(t, p.Rig).Summary().Conditions
	require.Len(t, conditions, 1)
	restore := []string{"restore", "s3://" + buckettest.Name + "/contoso", p.Path("vault/contoso")}
	assert.Contains(t, conditions[0].Fix, strings.Join(restore, " "))
	mirrored{p.Rig, t, s3}.audit(restore...).RequireExit(0)

	p.Once()
	assert.Equal(t, []string{"contoso", "fabrikam"}, p.folders())
	assert.Empty(t, s3.Names("emea/"))
}

func TestARenamedTenantsFolderMayBeRenamedToo(t *testing.T) {
	p := newProvider(t, "")
	p.Once()
	p.Tenant().Name, p.Tenant().ID = "emea", "contoso"
	require.NoError(t, os.Rename(p.Path("vault/contoso"), p.Path("vault/emea")))
	p.addToContoso(30, 5)

	p.Once()
	p.Once()

	assert.Equal(t, []string{"emea", "fabrikam"}, p.folders())
	harness.RequireSame(t, p.records["contoso"], p.archived("emea"))
}

func TestANewCustomerCannotTakeOverAnArchiveByItsName(t *testing.T) {
	p := newProvider(t, "")
	p.seal()
	before := harness.FolderContent(t, p.Path("vault/contoso"))
	require.NoError(t, os.CopyFS(p.Path("vault/northwind"), os.DirFS(p.Path("vault/fabrikam"))))
	p.AddTenant("northwind")
	assert.Contains(t, p.Run("once").RequireExit(78).Stderr, "belongs to the id fabrikam", "a copy stays its tenant's")
	p.Config.Tenants = p.Config.Tenants[:2]
	p.Tenant().ID, p.Tenant().ClientID = "another", "another"

	const refusal = "the folder of that name in the archive vault belongs to the id contoso"
	assert.Contains(t, p.Run("once").RequireExit(78).Stderr, refusal)
	require.NoError(t, os.RemoveAll(p.Path("state")))
	assert.Contains(t, p.Run("once").RequireExit(78).Stderr, refusal, "the seals still tell")

	p.Tenant().Name = "contoso2"
	p.Once()
	assert.Equal(t, before, harness.FolderContent(t, p.Path("vault/contoso")))
}

func TestRepairAndResendReachOneTenantsArchive(t *testing.T) {
	p := newProvider(t, "")
	p.seal()
	require.NoError(t, os.Truncate(harness.ArchiveFiles(t, p.Path("vault/fabrikam"))[3], 10))

	assert.Contains(t, p.Run("repair", "--sink", "vault").RequireExit(64).Stderr, "--tenant")
	p.Run("repair", "--sink", "vault", "--tenant", "fabrikan").RequireExit(64)
	assert.Contains(t, p.Run("repair", "--sink", "vault", "--tenant", "contoso").RequireExit(0).Stdout, "nothing needed repair")
	p.verify("vault/fabrikam").RequireExit(1)
	p.Run("repair", "--sink", "vault", "--tenant", "fabrikam").RequireExit(0)
	p.requireWhole("contoso", "fabrikam")

	p.AddSink("{name: later, type: archive, path: 'later/{tenant}'}")
	p.Backfill(p.Ago(harness.History), p.Now, "--resend", "later")
	for tenant, records := range p.records {
		harness.RequireSame(t, records, harness.ArchivedEvents(t, p.Path("later/"+tenant)))
	}
}

func TestVerifyAndSearchTakeTheParentFolder(t *testing.T) {
	p := newProvider(t, "")
	p.seal()
	search := func(flags ...string) harness.Result {
		return harness.Run(t, append([]string{"search", p.Path("vault"), "--json"}, flags...)...)
	}
	contosoOnly := append(p.sealedRange(), "--tenant", "contoso", "--html", p.Path("report.html"))

	all := p.verify("vault", p.sealedRange()...).RequireExit(0).Stdout
	// The report is encoded one tenant at a time, and must look as if it were not.
	asJSON, indented := p.verify("vault", "--json").RequireExit(0).Stdout, new(bytes.Buffer)
	require.NoError(t, json.Indent(indented, []byte(asJSON), "", "  "))
	assert.Equal(t, indented.String(), asJSON)
	assert.Regexp(t, `(?s)"tenants": \[\s+{\s+"name": "contoso".*"name": "fabrikam".*"archives": \[`, asJSON)
	assert.Contains(t, all, "head of fabrikam: "+p.headOf("fabrikam"))
	assert.Regexp(t, "events 350,(?s:.*)OK: every byte matches the manifests of 2 archives.*cannot tell whether a whole archive is missing", all)
	assert.NotContains(t, p.verify("vault", contosoOnly...).RequireExit(0).Stdout+string(p.ReadFile("report.html")), "fabrikam")
	assert.Contains(t, string(p.ReadFile("report.html")), p.headOf("contoso"))
	p.verify("vault", append(p.sealedRange(), "--tenant", "northwind")...).RequireExit(1)
	p.verify("vault", "--from", "16d", "--to", "1d").RequireExit(1)
	p.verify("vault", "--head", p.headOf("contoso")).RequireExit(64)
	p.verify("vault", append(contosoOnly, "--head", p.headOf("fabrikam"))...).RequireExit(1)
	otherKey := p.WriteKeyPair("other")
	harness.Run(t, "verify", p.Path("vault"), "--public-key", otherKey).RequireExit(1)
	assert.Empty(t, search("--public-key", otherKey).RequireExit(1).Stdout)

	found := harness.ParseEvents(t, []byte(search().RequireExit(0).Stdout))
	harness.RequireSame(t, p.API.Records(), found)
	assert.True(t, slices.IsSortedFunc(found, func(a, b harness.Event) int {
		return strings.Compare(a.Time[:len(time.DateTime)], b.Time[:len(time.DateTime)])
	}))
	harness.RequireSame(t, p.records["fabrikam"], harness.ParseEvents(t, []byte(search("--tenant", "fabrikam").RequireExit(0).Stdout)))
	assert.Contains(t, search("--tenant", "fabrikan").RequireExit(1).Stderr, "fabrikam")
	assert.Contains(t, p.Run("replay", p.Path("vault"), "--sink", "local").RequireExit(1).Stderr, "name one of them, such as "+p.Path("vault/contoso"))

	damaged := harness.ArchiveFiles(t, p.Path("vault/fabrikam"))[3]
	require.NoError(t, os.Truncate(damaged, 10))
	assert.Contains(t, p.verify("vault").RequireExit(1).Stdout, "cut: "+strings.TrimPrefix(damaged, p.Path("vault")+"/"))
	assert.Contains(t, search().RequireExit(1).Stderr, damaged)

	require.NoError(t, os.Remove(p.Path("vault/fabrikam/manifest.jsonl")))
	assert.Contains(t, p.verify("vault").RequireExit(1).Stdout, "removed: fabrikam/manifest.jsonl")
	harness.RequireSame(t, p.records["contoso"], harness.ParseEvents(t, []byte(search().RequireExit(1).Stdout)))
	p.verify("vault", contosoOnly...).RequireExit(0)
}

func TestReplayMovesASharedArchiveIntoOneForEachTenant(t *testing.T) {
	p := newProvider(t, "")
	p.RemoveAddedSinks()
	p.AddSink("{name: vault, type: archive, path: shared, signing_key_file: own.key}")
	p.seal()
	p.Tenant().Name, p.Tenant().ID = "emea", "contoso"
	p.setVault("")

	p.Run("replay", p.Path("shared"), "--sink", "vault", "--public-key", p.publicKey).RequireExit(0)
	p.Once()

	harness.RequireSame(t, p.records["contoso"], p.archived("emea"))
	p.requireWhole("fabrikam")
	p.verify("vault", p.sealedRange()...).RequireExit(0)
}

func TestAnArchiveInAFolderNamedTenantStaysInUse(t *testing.T) {
	p := newProvider(t, "")
	p.RemoveAddedSinks()
	p.AddSink("{name: vault, type: archive, path: earlier, signing_key_file: own.key}")
	p.Once()
	literal := p.Path("vault/{tenant}")
	require.NoError(t, os.Mkdir(filepath.Dir(literal), 0o750))
	require.NoError(t, os.Rename(p.Path("earlier"), literal))
	p.setVault("")
	p.addToContoso(30, 5)

	assert.Contains(t, p.Run("once").RequireExit(0).Stderr, "stays in use and all tenants share it")
	assert.Regexp(t, "warning.*stays in use", p.Run("check").RequireExit(0).Stdout)
	assert.Equal(t, []string{"{tenant}"}, p.folders())
	harness.RequireSame(t, p.API.Records(), harness.ArchivedEvents(t, literal))

	require.NoError(t, os.Rename(literal, p.Path("unmounted")))
	assert.Contains(t, p.Run("once").RequireExit(78).Stderr, "Mount its volume")
	assert.Empty(t, p.folders())
}

func TestATenantsArchiveCannotLieInASharedOne(t *testing.T) {
	p := newProvider(t, "")
	p.AddSink("{name: shared, type: archive, path: vault}")
	assert.Contains(t, p.Run("once").RequireExit(78).Stderr, "lies inside the archive of the sink shared")

	p.RemoveAddedSinks()
	p.AddSink("{name: vault, type: archive, path: vault}")
	p.Once()
	p.setVault("")
	assert.Contains(t, p.Run("once").RequireExit(78).Stderr, "is an archive itself")
}

func TestForgettingATenantListsItsArchiveAndLeavesNoByteOfIt(t *testing.T) {
	s3 := buckettest.StartS3(t, 30)
	mirror := "mirror: {" + s3.Keys("{tenant}") + "}"
	p := newProvider(t, mirror+", legal_hold: [fabrikam]")
	p.Config.Tenants[1].ID = "Fabrikam 7"
	p.seal()
	require.NoError(t, os.Truncate(harness.ArchiveFiles(t, p.Path("vault/fabrikam"))[3], 10))
	p.Run("repair", "--sink", "vault", "--tenant", "fabrikam").RequireExit(0)
	head := p.headOf("fabrikam")
	p.Config.Tenants = p.Config.Tenants[:1]
	p.setVault(mirror)

	list := p.Run("forget-tenant", "fabrikam").RequireExit(0).Stdout

	assert.Contains(t, list, "sink vault (archive): "+p.Path("vault/fabrikam")+", head "+head+"; WARNING: it was under legal hold")
	assert.Contains(t, list, "sink vault (mirror): s3://"+buckettest.Name+"/fabrikam\n")
	assert.NotRegexp(t, "contoso|To stay", list)
	for name, content := range harness.FolderContent(t, p.Path("state")) {
		assert.NotContains(t, strings.ToLower(name+content), "abrikam", name)
	}
	setAside, err := os.ReadDir(p.Path("state/set-aside"))
	require.NoError(t, err)
	assert.Empty(t, setAside)
	p.verify("vault/fabrikam", "--head", head).RequireExit(0)
	p.addToContoso(30, 5)
	p.Once()
	p.requireWhole("contoso")
}

func TestForgettingATenantTellsWhatItsArchiveAndItsMirrorLack(t *testing.T) {
	s3 := buckettest.StartS3(t, 30)
	p := newProvider(t, "mirror: {"+s3.Keys("{tenant}")+"}")
	s3.Inject(buckettest.Down)
	failingOnce(t, p.Rig)
	require.NoError(t, os.Rename(p.Path("vault/contoso"), p.Path("unmounted")))
	p.addToContoso(30, 5)
	failingOnce(t, p.Rig)
	p.Config.Tenants = p.Config.Tenants[1:]

	assert.Contains(t, p.Run("forget-tenant", "contoso").RequireExit(1).Stderr, "a backlog of 5 and 0 dead letters; to deliver them, first put contoso back")
	require.NoError(t, os.MkdirAll(p.Path("vault/contoso/northwind"), 0o750))
	list := p.Run("forget-tenant", "contoso", "--drop-undelivered").RequireExit(0).Stdout

	assert.Contains(t, list, "WARNING: it also has the folders northwind")
	assert.Contains(t, list, "/contoso; WARNING: it was not sent the end of the archive")
	assert.NotContains(t, list, "legal hold")
	assert.NotContains(t, string(p.ReadFile(harness.StateFile)), "contoso")
	s3.Inject(nil)
	p.Once()
	p.requireWhole("fabrikam")
}

func TestEachTenantsArchiveIsStampedAndHandedOverByItself(t *testing.T) {
	authority := tsatest.OpenSSL(t, "sha256")
	stamps := authority.Serve(t)
	p := newProvider(t, stamps)
	p.seal()
	assert.EqualValues(t, 2, authority.Requests.Load(), "one for each archive")
	p.verify("vault", append(p.sealedRange(), "--tsa-root", authority.RootFile, "--complete")...).RequireExit(0)

	newKey := p.WriteKeyPair("new")
	p.AddTenant("northwind")
	p.RemoveAddedSinks()
	p.AddSink("{name: vault, type: archive, path: 'vault/{tenant}', signing_key_file: new.key, previous_signing_key_file: own.key, %s}", stamps)
	p.Once()

	p.requireWhole("contoso", "fabrikam")
	harness.Run(t, "verify", p.Path("vault"), "--public-key", newKey, "--tsa-root", authority.RootFile, "--complete").RequireExit(0)
	assert.Contains(t, p.verify("vault").RequireExit(1).Stdout, "untrusted: northwind/manifest.jsonl", "a later archive knows only the new key")
}
