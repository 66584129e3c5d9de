package e2e_test

import (
	"bytes"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/test/harness"
)

// mirrored is a rig whose archive, vault, has a mirror in a stand-in. test/bucket has the real servers.
type mirrored struct {
	*harness.Rig
	t  *testing.T
	s3 *buckettest.S3
}

const mirrorURL = "s3://" + buckettest.Name + "/avepoint"

func newMirrored(t *testing.T, archiveKeys, mirrorKeys string) mirrored {
	t.Parallel()
	m := mirrored{harness.New(t, simulator.Behaviour{}), t, buckettest.StartS3(t, 30)}
	m.AddSink("{name: vault, type: archive, path: vault, %s mirror: {%s %s}}", archiveKeys, mirrorKeys, m.s3.Keys("avepoint"))
	m.Populate(1, 200)
	return m
}

// audit runs a command that has no config.
func (m mirrored) audit(args ...string) harness.Result {
	command := harness.Command(m.t, args...)
	command.Env = append(command.Env, "AWS_ENDPOINT_URL="+m.s3.URL, "AWS_ACCESS_KEY_ID="+buckettest.AccessKey, "AWS_SECRET_ACCESS_KEY="+buckettest.Secret)
	result := harness.Launch(m.t, command).Wait()
	left, err := os.ReadDir(command.Dir)
	require.NoError(m.t, err)
	assert.Empty(m.t, left, "the scratch copy is removed")
	return result
}

func (m mirrored) requireRestores() {
	dir := m.t.TempDir()
	m.audit("restore", mirrorURL, dir).RequireExit(0)
	require.Equal(m.t, harness.FolderContent(m.t, m.Path("vault")), harness.FolderContent(m.t, dir))
}

func (m mirrored) archived() int { return len(harness.ArchivedEvents(m.t, m.Path("vault"))) }

func TestABucketThatIsDownHoldsBackOnlyRetention(t *testing.T) {
	m := newMirrored(t, "retention: 10d,", "")
	fix := m.s3.Inject(buckettest.Down)
	summary := m.Run("once", "--json", "--retry-for", "300ms").RequireExit(1).Summary()
	assert.Empty(t, summary.Sinks[0].Error)
	assert.Contains(t, summary.Sinks[1].Error, "the mirror: cannot list "+mirrorURL+": 503")
	m.RequireAllShipped()
	assert.Equal(t, 200, m.archived(), "no day goes before it is mirrored")
	assert.Regexp(t, `(?s)503.*the mirror s3://\S+ is \S+ behind`, m.Run("status", "--max-lag", "1h").RequireExit(1).Stdout)

	fix()
	m.Once()
	assert.Less(t, m.archived(), 150)
	assert.Contains(t, m.Run("status", "--max-lag", "1h").RequireExit(0).Stdout, "was sent all of it")
	m.requireRestores()
	var mirroredFrames string
	for _, key := range m.s3.Names("avepoint/data/") {
		mirroredFrames += string(m.s3.Contents(key)[0])
	}
	assert.Contains(t, mirroredFrames, m.Ago(15*harness.Day).Format("2006-01-02.jsonl.zst"))

	puts := m.s3.Count(http.MethodPut)
	m.Backfill(m.Ago(harness.Day), m.Now)
	assert.Equal(t, puts, m.s3.Count(http.MethodPut), "nothing is new")
}

func TestTheDaemonWritesOnBesideABucketThatHangs(t *testing.T) {
	m := newMirrored(t, "", "interval: 100ms, timeout: 1h,")
	m.Config.Schedule = "@every 1s"
	m.s3.Inject(buckettest.Stall)
	daemon := m.StartDaemon()
	m.Feed(daemon, 2, 10)
	daemon.Await("the archive has them too", func() bool { return m.Status().Sinks[1].Backlog == 0 })
	assert.Equal(t, 210, m.archived())

	m.s3.Inject(nil)
	m.Run("reload").RequireExit(0)
	m.Feed(daemon, 3, 10)
	daemon.Await("the mirror has it all", func() bool { return strings.Contains(m.audit("verify", mirrorURL).Stdout, "events 220,") })
	m.s3.Inject(buckettest.Stall)
	daemon.Stop(syscall.SIGTERM).RequireExit(0)
}

func TestADamagedSignatureIsNotUploaded(t *testing.T) {
	m := newMirrored(t, "signing_key_file: own.key,", "")
	m.WriteKeyPair("own")
	m.Once()
	mirroredSize := len(m.ReadFile("vault/manifest.jsonl"))
	fix := m.s3.Inject(buckettest.Down)
	m.API.Add(series(m.Ago(30*time.Minute), 5)...)
	failingOnce(t, m.Rig)
	manifest := m.ReadFile("vault/manifest.jsonl")
	sound := slices.Clone(manifest)
	signature := manifest[mirroredSize+bytes.Index(manifest[mirroredSize:], []byte(`"sig":"`))+len(`"sig":"`):]
	copy(signature, "AAAAAAAA")
	m.WriteFile("vault/manifest.jsonl", manifest)
	fix()

	assert.Contains(t, failingOnce(t, m.Rig).Stdout, "lacks a true signature")
	assert.Contains(t, m.audit("verify", mirrorURL).RequireExit(0).Stdout, "events 200,")

	m.WriteFile("vault/manifest.jsonl", sound)
	m.Once()
	m.requireRestores()
}

func TestANewHostIsToldToRestore(t *testing.T) {
	m := newMirrored(t, "", "")
	m.Once()
	require.NoError(t, os.RemoveAll(m.Path("vault")))
	puts := m.s3.Count(http.MethodPut)
	m.Run("once").RequireExit(1) // The state holds the sink.

	require.NoError(t, os.RemoveAll(m.Path("state")))
	const advice = "auditshipper restore " + mirrorURL
	assert.Contains(t, m.Run("check").RequireExit(1).Stdout, advice)
	assert.Regexp(t, "holds another archive.*"+advice, m.Run("once", "--retry-for", "1h").RequireExit(1).Stdout)
	assert.Equal(t, puts, m.s3.Count(http.MethodPut))
}

func TestAFolderThatIsHeldIsNotMirrored(t *testing.T) {
	m, other := newMirrored(t, "", ""), harness.New(t, simulator.Behaviour{})
	other.AddSink("{name: vault, type: archive, path: vault}")
	other.Once()
	fix := m.s3.Inject(buckettest.Down)
	m.Run("once", "--retry-for", "1ms").RequireExit(1)
	fix()
	require.NoError(t, os.RemoveAll(m.Path("vault")))
	require.NoError(t, os.Rename(other.Path("vault"), m.Path("vault")))
	m.Run("once").RequireExit(1)
	assert.Empty(t, m.s3.Names(""))
}

func TestVerifyTakesItsFlagsForAMirror(t *testing.T) {
	m := newMirrored(t, "signing_key_file: archive.key,", "")
	ours, theirs := m.WriteKeyPair("archive"), m.WriteKeyPair("other")
	assert.Contains(t, m.audit("verify", mirrorURL).RequireExit(1).Stderr, "holds no mirror")
	m.Once()
	m.audit("verify", mirrorURL, "--strict", "--public-key", ours, "--head", m.Status().Sinks[1].Head, "--html", m.Path("report.html")).RequireExit(0)
	assert.Contains(t, string(m.ReadFile("report.html")), "objects are locked")
	m.audit("verify", mirrorURL, "--public-key", theirs).RequireExit(1)
	m.audit("verify", mirrorURL, "--from", "3d", "--to", "1d").RequireExit(1)

	// The data of the next piece arrives, and its lines do not.
	m.Populate(2, 10)
	m.s3.Inject(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if r.Method == http.MethodPut && strings.Contains(r.URL.Path, "/manifest/") {
			buckettest.Down(w, r, server)
		} else {
			server.ServeHTTP(w, r)
		}
	})
	m.Run("backfill", "--from", "30d", "--retry-for", "1ms").RequireExit(1)
	assert.Contains(t, m.audit("verify", mirrorURL).RequireExit(0).Stdout, "unfinished: data/")
	m.audit("verify", mirrorURL, "--strict").RequireExit(1)
	m.audit("verify", mirrorURL, "--head", m.Status().Sinks[1].Head).RequireExit(1)
}

func TestMistakesWithABucketAreWrongUsageOrConfig(t *testing.T) {
	m := newMirrored(t, "", "")
	assert.Contains(t, m.audit("verify", "https://example.com/evidence").RequireExit(64).Stderr, "write s3://BUCKET/PREFIX")
	assert.Contains(t, m.audit("restore", m.Path("vault"), mirrorURL).RequireExit(64).Stderr, "not a bucket's URL")
	m.AddSink("{name: second, type: archive, path: second, mirror: {%s}}", m.s3.Keys("avepoint/"))
	assert.Contains(t, m.Run("check").RequireExit(78).Output(), "mirror: the sink vault writes to "+mirrorURL)
}

func TestTheMirrorTakesARenewedSecret(t *testing.T) {
	t.Parallel()
	rig, s3 := harness.New(t, simulator.Behaviour{}), buckettest.StartS3(t, 0)
	rig.AddSink("{name: vault, type: archive, path: vault, mirror: {url: 'azblob://evidence', endpoint: '%s/account', sas_token_file: %s, interval: 100ms}}",
		s3.URL, rig.WriteFile("sas", []byte("sig=first-signature")))
	renewed := make(chan struct{}, 1)
	s3.Inject(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		if r.URL.Query().Get("sig") == "second-signature" && len(renewed) == 0 {
			renewed <- struct{}{}
		}
		buckettest.Refuse(w, http.StatusForbidden, "AuthenticationFailed", r.URL.String())
	})
	daemon := rig.StartDaemon()
	daemon.AwaitLog("mirroring fails")
	rig.WriteFile("sas", []byte("sig=second-signature"))
	daemon.Await("it tries the new token", func() bool { return len(renewed) > 0 })
	assert.NotContains(t, rig.Run("status").Output()+daemon.Stop(syscall.SIGTERM).Output(), "-signature")
}

func TestAMirrorIsLateOnlyBeyondItsInterval(t *testing.T) {
	m := newMirrored(t, "", "")
	m.RemoveAddedSinks()
	m.AddSink("{name: vault, type: archive, path: vault}")
	m.Once()
	for interval, late := range map[string]bool{"1ms": true, "1h": false} {
		m.RemoveAddedSinks()
		m.AddSink("{name: vault, type: archive, path: vault, mirror: {interval: %s, %s}}", interval, m.s3.Keys("avepoint"))
		assert.Equal(t, late, strings.Contains(m.Run("status", "--max-lag", "1ms").Stdout, "the mirror of vault is"), interval)
	}
	m.Once() // The past goes too.
	m.requireRestores()
}
