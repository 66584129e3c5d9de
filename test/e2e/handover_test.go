package e2e_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive/timestamp/tsatest"
	"auditshipper/test/harness"
)

func TestAfterAHandoverTheFirstPublicKeyIsEnough(t *testing.T) {
	t.Parallel()
	s, authority := newSealedRig(t), tsatest.OpenSSL(t, "sha256")
	root, newKey := s.stampedBy(authority), s.WriteKeyPair("new")
	s.Once()

	s.configureVault("signing_key_file: new.key")
	assert.Contains(t, s.Run("check").RequireExit(0).Stdout, "with no endorsement; for one, set previous_signing_key_file first")
	s.configureVault("signing_key_file: new.key", "previous_signing_key_file: own.key")
	assert.Contains(t, s.Run("check").RequireExit(0).Stdout, "whose previous key will endorse the new one")
	assert.Contains(t, s.Run("once").RequireExit(0).Stderr, "previous_signing_key_file is no longer needed")
	s.configureVault("signing_key_file: new.key", authority.Serve(t))
	s.API.Add(recordAt(s.Ago(12*day), "late"))
	s.Backfill(s.Ago(13*day), s.Ago(11*day))
	s.Once("--sweep")

	export := s.exported("export", 14, 10)
	for _, dir := range []string{s.Path(vaultDir), export} {
		for _, key := range []string{s.publicKey, newKey} {
			report := harness.Run(t, append([]string{"verify", dir, "--complete", "--public-key", key}, root...)...).RequireExit(0).Stdout
			assert.Regexp(t, `(?m)^key [0-9a-f]{64}: .*, retired on `, report)
			assert.Contains(t, report, "or a key that a handover links with it")
			assert.NotEmpty(t, harness.Run(t, "search", dir, "--public-key", key).RequireExit(0).Stdout)
		}
		harness.Run(t, "verify", dir, "--public-key", s.WriteKeyPair("stranger")).RequireExit(1)
	}
}

func TestARetiredKeyInTheConfigHoldsTheSink(t *testing.T) {
	t.Parallel()
	s := newSealedRig(t)
	s.WriteKeyPair("new")
	s.configureVault("signing_key_file: new.key", "previous_signing_key_file: own.key")
	s.Once()
	before := harness.FolderContent(t, s.Path(vaultDir))

	s.configureVault("signing_key_file: own.key")
	s.API.Add(recordAt(s.Now, "while it is held"))
	conditions := s.Run("once", "--json").RequireExit(1).Summary().Conditions
	require.Equal(t, []string{"sink_held"}, conditions.Codes())
	held := conditions[0]
	assert.Contains(t, held.Message, "the key in signing_key_file was retired on")
	assert.Contains(t, held.Fix, "Set signing_key_file to the key that signs the archive now")
	s.Run("check").RequireExit(1)
	assert.Contains(t, s.Run("accept", "--sink", "vault").RequireExit(1).Stderr, "accepting would not help")
	assert.Equal(t, before, harness.FolderContent(t, s.Path(vaultDir)))

	s.configureVault("signing_key_file: new.key")
	s.Once()
	requireAllArchived(t, s.Rig)

	for settings, problem := range map[string]string{
		"previous_signing_key_file: own.key":                            "has no key to endorse",
		"previous_signing_key_file: new.key, signing_key_file: new.key": "is the same key as signing_key_file",
	} {
		s.configureVault(settings)
		assert.Contains(t, s.Run("once").RequireExit(78).Stderr, problem)
	}
}

func TestAPreviousKeyThatNeverSignedHoldsTheSink(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	s := sealedRig{rig, t, rig.WriteKeyPair("own")}
	s.Once()
	s.WriteKeyPair("new")

	s.configureVault("signing_key_file: new.key", "previous_signing_key_file: own.key")
	refusal := s.Run("check").RequireExit(1).Stdout
	assert.Contains(t, refusal, "has not signed its last entry")
	assert.Contains(t, refusal, "or there is none, set a new key and no previous one")

	s.configureVault("signing_key_file: new.key")
	s.Once()
	assert.Contains(t, verifyVault(t, rig).RequireExit(0).Stdout, "Exceptions: key_change")
}
