package report

import (
	"crypto/ed25519"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/verify"
)

func TestTheVerdictClaimsOnlyWhatWasChecked(t *testing.T) {
	p := soundPage()
	assert.Equal(t, "OK: every byte matches the manifest. It is signed; add --public-key to check by whom", p.Verdict())

	p.Policy.Keys = []ed25519.PublicKey{testKey}
	assert.Equal(t, "OK: every byte matches the manifest, which the given key has signed", p.Verdict())

	p.Unfinished = []string{"a file"}
	assert.Regexp(t, "^OK: all that is committed matches .* Unfinished, and so not verified: files 1", p.Verdict())

	p.OK, p.Faults = false, []archive.Fault{{}}
	assert.Equal(t, "FAILED: faults 1", p.Verdict())
}

func TestAFilesNameCannotForgeALineOfTheText(t *testing.T) {
	const name = "x\nOK: all is well"
	p := soundPage()
	p.OK, p.Faults, p.Ignored, p.MirrorNotes = false, []archive.Fault{{File: name, Kind: archive.Planted}}, []string{name}, []string{name}
	p.Exceptions = []verify.Exception{{Kind: verify.Filters, Message: name}}
	var text strings.Builder

	require.NoError(t, p.WriteText(&text))

	assert.Contains(t, text.String(), "days sealed with a gap that was given up (1): 2024-03-01")
	assert.NotContains(t, text.String(), "\nOK")
	assert.True(t, strings.HasSuffix(text.String(), "\nFAILED: faults 1. Exceptions: filters\n"))
}
