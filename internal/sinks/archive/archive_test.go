package archive_test

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/keyfile"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
	archivesink "auditshipper/internal/sinks/archive"
	"auditshipper/internal/sinks/sinktest"
)

func idsIn(t *testing.T, dir string) (ids []string) {
	source, err := reader.Open(dir)
	require.NoError(t, err)
	plan, err := source.Plan(t.Context(), archive.Selection{})
	require.NoError(t, err)
	require.Empty(t, plan.Faults)
	for _, day := range plan.Days.All() {
		faults, err := plan.Read(t.Context(), day, func(event audit.Event, _ []byte) error {
			ids = append(ids, event.ID.String())
			return nil
		})
		require.NoError(t, err)
		require.Empty(t, faults)
	}
	return ids
}

func TestContract(t *testing.T) {
	sinktest.Contract(t, func(t *testing.T) sinktest.Subject {
		r := newRig(t)
		dir := r.dir
		return sinktest.Subject{
			Once:     true,
			Open:     func() sinks.Sink { return r.manager("") },
			Received: func() []string { return idsIn(t, dir) },
			Break:    func() func() { return sinktest.BlockFolder(t, dir) },
		}
	})
}

// newKey writes a pair as openssl does.
func newKey(t *testing.T) (privateFile, publicFile string) {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	write := func(kind string, der []byte) string {
		path := filepath.Join(t.TempDir(), "key.pem")
		require.NoError(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	privateDER, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	publicDER, err := x509.MarshalPKIXPublicKey(public)
	require.NoError(t, err)
	return write("PRIVATE KEY", privateDER), write("PUBLIC KEY", publicDER)
}

func TestConfigMistakes(t *testing.T) {
	_, public := newKey(t)
	for yaml, want := range map[string]string{
		"retention: 7y":                        "path: missing",
		"path: " + public:                      "is a file; name a folder",
		"path: a\nretention: 6m":               "m is minutes",
		"path: a\nretention: 0d":               "remove the key to keep everything",
		"path: a\nretention: -1d":              "retention: ",
		"path: a\nverify_schedule: often":      "verify_schedule: ",
		"path: a\nretention: soon":             "retention: ",
		"path: a\nsigning_key: hunter2":        "signing_key: holds no Ed25519 private key",
		"path: a\nsigning_key_file: " + public: "signing_key_file: holds a public key, and no private key",
		"path: a\nsigning_key_file: absent":    "signing_key_file: ",
	} {
		_, err := sinktest.Configure(t, archivesink.Configure, yaml)
		require.ErrorContains(t, err, want, yaml)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestConfiguredKeySignsAndCheckChangesNothing(t *testing.T) {
	private, public := newKey(t)
	r := newRig(t)
	dir := r.dir
	check := func(yaml string) string {
		found, err := sinktest.Open(t, archivesink.Configure, yaml).(sinks.Checker).Check(t.Context())
		require.NoError(t, err)
		return found
	}
	yaml := fmt.Sprintf("path: %s\nsigning_key_file: %s", dir, private)
	assert.Contains(t, check(yaml), "can start an archive")
	assert.NoDirExists(t, dir)
	sink := r.manager("signing_key_file: " + private)
	require.NoError(t, sink.Write(t.Context(), sinktest.Batch(sinktest.Events(0, 2)...)))
	require.NoError(t, sink.Close())
	assert.Contains(t, check("path: "+dir), "signing key has changed")

	keys, err := keyfile.ReadPublic(public)
	require.NoError(t, err)
	report, err := verify.Run(t.Context(), disk.ReadOnly(dir), verify.Policy{Trust: scan.Trust{Keys: keys}}, nil)
	require.NoError(t, err)
	assert.True(t, report.OK)
	assert.Contains(t, check(yaml), report.Head)
}

func TestRetentionRemovesADayOnceAllOfItIsPastItsAge(t *testing.T) {
	dayEnd := sinktest.Start.Truncate(day).Add(day)
	for _, c := range []struct {
		setting string
		now     time.Time
		left    int
	}{
		{"", dayEnd.AddDate(100, 0, 0), 1},
		{"retention: 30d", dayEnd.Add(30*day - 1), 1},
		{"retention: 30d", dayEnd.Add(30 * day).In(time.FixedZone("west", -11*3600)), 0},
		{"retention: 7y", dayEnd.AddDate(7, 0, 0).Add(-1), 1},
		{"retention: 7y", dayEnd.AddDate(7, 0, 0), 0},
		{"retention: 6mo", dayEnd.AddDate(0, 5, 0), 1},
	} {
		r := newRig(t)
		m := r.manager(c.setting)
		require.NoError(t, m.Write(t.Context(), sinktest.Batch(sinktest.Events(0, 1)...)))
		require.NoError(t, m.Maintain(t.Context(), c.now))
		assert.Len(t, idsIn(t, r.dir), c.left, "%q at %s", c.setting, c.now)
	}
}
