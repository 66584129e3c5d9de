//go:build linux

package crash_test

import (
	"bytes"
	"encoding/json"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// The state and each sink have a folder of their own, so that one can fail alone.
const (
	stateFolder   = "state"
	fileFolder    = "logs"
	archiveFolder = "cellar"

	outputFile   = fileFolder + "/audit.jsonl"
	archiveDir   = archiveFolder + "/vault"
	manifestFile = archiveDir + "/manifest.jsonl"
)

// site is an installation with a file sink and a signed archive.
type site struct {
	*harness.Rig
	t         *testing.T
	publicKey string
}

func newSite(t *testing.T) *site {
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@every 1s"
	rig.Config.Sinks[0].Path = outputFile
	rig.AddSink("{name: vault, type: archive, path: %s, signing_key_file: vault.key}", archiveDir)
	for _, folder := range []string{stateFolder, fileFolder, archiveFolder} {
		require.NoError(t, os.Mkdir(rig.Path(folder), 0o700))
	}
	return &site{Rig: rig, t: t, publicKey: rig.WriteKeyPair("vault")}
}

type verification struct {
	Head       string   `json:"head"`
	Unfinished []string `json:"unfinished"`
}

// verify stops the test if the archive has a fault. It may not have begun yet.
func (s *site) verify(flags ...string) verification {
	s.t.Helper()
	if look(s.Path(manifestFile)).size == 0 {
		return verification{}
	}
	args := append([]string{"verify", s.Path(archiveDir), "--json", "--public-key", s.publicKey}, flags...)
	return harness.Decode[verification](harness.Run(s.t, args...).RequireExit(0))
}

// requireComplete compares both sinks with the simulator, and then has the
// program check itself. It returns the number of records.
func (s *site) requireComplete() int {
	s.t.Helper()
	want := s.API.Records()
	inFile := s.t.Run("file sink", func(t *testing.T) {
		lines := harness.Lines(t, s.ReadFile(outputFile))
		whole := slices.DeleteFunc(slices.Clone(lines), func(line []byte) bool { return !json.Valid(line) })
		assert.Zero(t, len(lines)-len(whole), "broken lines")
		harness.RequireSame(t, want, harness.ParseEvents(t, append(bytes.Join(whole, []byte("\n")), '\n')))
	})
	inArchive := s.t.Run("archive", func(t *testing.T) {
		harness.RequireSame(t, want, harness.ArchivedEvents(t, s.Path(archiveDir)))
	})
	if !inFile || !inArchive {
		s.t.FailNow()
	}
	assert.Empty(s.t, s.verify().Unfinished)
	s.Run("reconcile", "--from", s.Tenant().Start).RequireExit(0)
	return len(want)
}

// appearance shows that a file was written to. It is zero for a missing file.
type appearance struct{ size, modified int64 }

func look(path string) appearance {
	info, err := os.Stat(path)
	if err != nil {
		return appearance{}
	}
	return appearance{info.Size(), info.ModTime().UnixNano()}
}
