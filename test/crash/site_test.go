//go:build linux

package crash_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/archive/timestamp/tsatest"
	"auditshipper/internal/platform/bucket/buckettest"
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
	mirrorPrefix = "avepoint"
)

// site is an installation with a file sink and a signed archive.
type site struct {
	*harness.Rig
	t *testing.T
	// publicKey is the archive's first, which must stay enough after any handover.
	publicKey string
	// bucket is the stand-in that holds the archive's mirror, or nil.
	bucket *buckettest.S3
	// authority is nil until stamps are turned on, and timestamp is then its setting.
	authority *tsatest.Authority
	timestamp string
	// handovers counts the changes of key in the config.
	handovers int
	// isOnHold gives the archive a retention that only its legal hold keeps from removing most records.
	isOnHold bool
}

func newSite(t *testing.T) *site { return newSiteWith(t, nil) }

func newSiteWith(t *testing.T, bucket *buckettest.S3) *site {
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@every 1s"
	rig.Config.Sinks[0].Path = outputFile
	for _, folder := range []string{stateFolder, fileFolder, archiveFolder} {
		require.NoError(t, os.Mkdir(rig.Path(folder), 0o700))
	}
	s := &site{Rig: rig, t: t, publicKey: rig.WriteKeyPair("vault-0"), bucket: bucket}
	s.configureArchive()
	return s
}

func (s *site) configureArchive() {
	keys := fmt.Sprintf("signing_key_file: vault-%d.key", s.handovers)
	if s.handovers > 0 {
		keys += fmt.Sprintf(", previous_signing_key_file: vault-%d.key", s.handovers-1)
	}
	if s.bucket != nil {
		keys += ", mirror: {interval: 1s, " + s.bucket.Keys(mirrorPrefix) + "}"
	}
	if s.authority != nil {
		keys += ", " + s.timestamp
	}
	if s.isOnHold {
		keys += ", retention: 2d, legal_hold: [contoso]"
	}
	s.RemoveAddedSinks()
	s.AddSink("{name: vault, type: archive, path: %s, %s}", archiveDir, keys)
}

// turnOnStamps returns the flags that demand them.
func (s *site) turnOnStamps() []string {
	// Its clock gains with each token, so that no stamp passes by sharing its second with a handover.
	var gained atomic.Int64
	s.authority = tsatest.StandIn(s.t, func() time.Time { return time.Now().Add(time.Duration(gained.Add(int64(time.Minute)))) })
	s.timestamp = s.authority.Serve(s.t)
	s.configureArchive()
	return []string{"--tsa-root", s.authority.RootFile}
}

// changeKey has the next run hand over to a new key.
func (s *site) changeKey() {
	s.handovers++
	s.WriteKeyPair(fmt.Sprint("vault-", s.handovers))
	s.configureArchive()
}

type verification struct {
	Head       string                                `json:"head"`
	Unfinished []string                              `json:"unfinished"`
	Faults     []struct{ File, Kind, Detail string } `json:"faults"`
	Keys       []struct{}                            `json:"key_periods"`
}

// verify stops the test if the archive has a fault. It may not have begun yet.
func (s *site) verify(flags ...string) verification {
	s.t.Helper()
	if look(s.Path(manifestFile)).size == 0 {
		return verification{}
	}
	args := append([]string{"verify", s.Path(archiveDir), "--json", "--public-key", s.publicKey}, flags...)
	result := harness.Run(s.t, args...)
	report := harness.Decode[verification](result)
	require.Empty(s.t, report.Faults)
	result.RequireExit(0)
	return report
}

// requireComplete compares both sinks with the simulator, and then has the
// program check itself.
func (s *site) requireComplete() {
	s.t.Helper()
	s.requireInSinks("at the end", func(t *testing.T, events []harness.Event) { harness.RequireSame(t, s.API.Records(), events) })
	s.requireReconciled()
}

func (s *site) requireInSinks(when string, compare func(*testing.T, []harness.Event)) {
	s.t.Helper()
	// The simulator shows every tenant the same records.
	byTenant := func(t *testing.T, events []harness.Event) {
		of := map[string][]harness.Event{}
		for _, event := range events {
			of[event.Tenant] = append(of[event.Tenant], event)
		}
		for _, tenant := range s.Config.Tenants {
			compare(t, of[tenant.Name])
			delete(of, tenant.Name)
		}
		assert.Empty(t, of)
	}
	inFile := s.t.Run("file sink "+when, func(t *testing.T) {
		lines := harness.Lines(t, s.ReadFile(outputFile))
		whole := slices.DeleteFunc(slices.Clone(lines), func(line []byte) bool { return !json.Valid(line) })
		assert.Zero(t, len(lines)-len(whole), "broken lines")
		byTenant(t, harness.ParseEvents(t, append(bytes.Join(whole, []byte("\n")), '\n')))
	})
	inArchive := s.t.Run("archive "+when, func(t *testing.T) { byTenant(t, harness.ArchivedEvents(t, s.Path(archiveDir))) })
	if !inFile || !inArchive {
		s.t.FailNow()
	}
}

func (s *site) requireReconciled() {
	s.t.Helper()
	assert.Empty(s.t, s.verify().Unfinished)
	s.Run("reconcile", "--from", s.Tenant().Start).RequireExit(0)
}

// requireMirrored restores the mirror, if there is one, which must give the archive byte for byte.
func (s *site) requireMirrored() {
	s.t.Helper()
	if s.bucket == nil {
		return
	}
	for _, key := range s.bucket.Names(mirrorPrefix) {
		require.Len(s.t, s.bucket.Contents(key), 1, "versions of %s", key)
	}
	s.restoreTo("restored").RequireExit(0)
	require.True(s.t, maps.Equal(harness.FolderContent(s.t, s.Path(archiveDir)), harness.FolderContent(s.t, s.Path("restored"))), "the restored archive differs")
}

func (s *site) restoreTo(folder string) harness.Result {
	command := harness.Command(s.t, "restore", "s3://"+buckettest.Name+"/"+mirrorPrefix, s.Path(folder))
	command.Env = append(command.Env, "AWS_ENDPOINT_URL="+s.bucket.URL, "AWS_ACCESS_KEY_ID="+buckettest.AccessKey, "AWS_SECRET_ACCESS_KEY="+buckettest.Secret)
	return harness.Launch(s.t, command).Wait()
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
