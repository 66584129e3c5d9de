package bucket_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/test/harness"
	"auditshipper/test/realserver"
)

// host collects for two tenants into a signed archive that is mirrored to the site.
type host struct {
	site
	*harness.Rig
	publicKey string
	// variables replace those with which audit reaches the site.
	variables []string
}

func (s site) newHost(mirrorKeys, retention string) host {
	h := host{site: s, Rig: harness.New(s.T, simulator.Behaviour{})}
	h.publicKey = h.WriteKeyPair("archive")
	h.AddTenant("fabrikam")
	h.AddSink("{name: vault, type: archive, path: vault, retention: %s, signing_key_file: archive.key, mirror: {%s}}", retention, mirrorKeys)
	return h
}

// audit runs a command that has no config, with the vendor's variables.
func (h host) audit(args ...string) harness.Result {
	result := h.startAudit(args...).Wait()
	assert.NotRegexp(h.T, "sig=[^[]|"+realserver.Password, result.Output())
	return result
}

// with is the host with more variables for audit.
func (h host) with(variables ...string) host {
	h.variables = slices.Concat(h.variables, variables)
	return h
}

// requireRestores requires that a restore into the folder gives the archive, byte for byte.
func (h host) requireRestores(folder string) harness.Result {
	result := h.audit("restore", h.url(), h.Path(folder)).RequireExit(0)
	require.Equal(h.T, harness.FolderContent(h.T, h.Path("vault")), harness.FolderContent(h.T, h.Path(folder)))
	return result
}

// collect makes that many more pieces.
func (h host) collect(pieces int) {
	for range pieces {
		h.API.Add(harness.RecordAt(h.Now, fmt.Sprint("record ", len(h.API.Records()))))
		h.Once()
	}
}

func (h host) startAudit(args ...string) *harness.Process {
	command := harness.Command(h.T, args...)
	command.Env = append(command.Env, "AWS_EC2_METADATA_DISABLED=true",
		"AWS_ENDPOINT_URL="+h.URL, "AWS_ACCESS_KEY_ID="+realserver.BucketUser, "AWS_SECRET_ACCESS_KEY="+realserver.Password)
	if h.store.Azure {
		token, err := realserver.SAS(h.name, "rl", time.Now().Add(time.Hour))
		require.NoError(h.T, err)
		command.Env = append(command.Env, "AZURE_STORAGE_SERVICE_ENDPOINT="+h.URL, "AZURE_STORAGE_SAS_TOKEN="+token)
	}
	command.Env = append(command.Env, h.variables...)
	return harness.Launch(h.T, command)
}

// killAtPut kills a collection at its nth put, which the server either takes or never sees.
func (h host) killAtPut(n int32, taken bool) {
	var puts atomic.Int32
	reached, killed := make(chan struct{}), make(chan struct{})
	defer close(killed)
	defer h.Inject(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if r.Method != http.MethodPut || puts.Add(1) != n {
			server.ServeHTTP(w, r)
			return
		}
		if taken {
			server.ServeHTTP(httptest.NewRecorder(), r)
		}
		close(reached)
		<-killed
	})()
	process := h.Start("once", "--sweep")
	process.Await("it puts", func() bool {
		select {
		case <-reached:
			return true
		default:
			return false
		}
	})
	process.Kill()
}

func (h host) requireOneVersionOfEach() {
	for _, object := range h.objects("") {
		require.Len(h.T, object.Versions, 1, object.Key)
	}
}

// attack uses the writer's own key, and returns the faults that verify must name.
func (h host) attack() (faults []string) {
	for i, object := range h.objects("") {
		key := prefix + object.Key
		require.Error(h.T, h.store.Delete(h.Context(), h.name, key, object.Versions[0].ID), "the lock holds")
		if i%3 != 0 {
			require.NoError(h.T, h.store.Overwrite(h.Context(), h.name, key, []byte("nothing happened here")))
			faults = append(faults, "overwritten: "+object.Key)
		}
		if i%3 != 1 {
			require.NoError(h.T, h.store.Delete(h.Context(), h.name, key, ""))
			faults = append(faults, "hidden: "+object.Key)
		}
	}
	return faults
}

func (h host) requireEachEventOnce() {
	events := map[string]bool{}
	for _, event := range harness.ArchivedEvents(h.T, h.Path("vault")) {
		require.False(h.T, events[event.ID], "%s is there twice", event.ID)
		events[event.ID] = true
	}
	require.Len(h.T, events, len(h.Config.Tenants)*len(h.API.Records()))
}

func TestTheArchiveOutlivesItsHost(t *testing.T) {
	onEachServer(t, 1, func(s site) {
		t, h := s.T, s.newHost(s.keys(), "7y")
		sealed := []string{"--public-key", h.publicKey, "--strict",
			"--from", h.Ago(15 * harness.Day).Format(time.DateOnly), "--to", h.Ago(10 * harness.Day).Format(time.DateOnly)}
		for round := range 4 {
			h.Populate(uint64(round+1), 100)
			h.killAtPut(int32(1+round%2), round < 2)
			h.API.Add(simulator.Generate(uint64(round+10), 5, h.Ago(time.Minute), h.Now)...)
			h.Once()
		}
		h.Backfill(h.Ago(harness.History), h.Now)
		h.Once("--sweep")
		h.Once("--sweep")
		h.requireEachEventOnce()
		h.requireOneVersionOfEach()
		verified := h.audit(append([]string{"verify", h.url()}, sealed...)...).RequireExit(0)
		assert.NotContains(t, verified.Stdout, "left over")

		original := harness.FolderContent(t, h.Path("vault"))
		require.NoError(t, os.RemoveAll(h.Path("vault")))
		require.NoError(t, os.RemoveAll(h.Path("state")))
		if s.store.Azure {
			assert.Contains(t, verified.Stdout, "objects are not locked")
		} else {
			assert.Regexp(t, `objects are locked, the first until \d{4}-`, verified.Stdout)
			faults := h.attack()
			output := h.audit("verify", h.url()).RequireExit(1).Stdout
			assert.ElementsMatch(t, faults, regexp.MustCompile(`(?m)^(hidden|overwritten|missing|changed|planted): [^:]+`).FindAllString(output, -1))
		}

		h.audit("restore", h.url(), h.Path("vault")).RequireExit(0)
		require.Equal(t, original, harness.FolderContent(t, h.Path("vault")))
		harness.Run(t, append([]string{"verify", h.Path("vault")}, sealed...)...).RequireExit(0)

		// The new machine goes on in the same archive and mirror.
		h.API.Add(simulator.Generate(99, 20, h.Ago(time.Minute), h.Now)...)
		h.Once()
		h.requireEachEventOnce()
		h.requireRestores("again")
	})
}

func TestWithoutALockADeletedPieceIsMissing(t *testing.T) {
	onEachServer(t, 0, func(s site) {
		h := s.newHost(s.keys(), "7y")
		assert.Regexp(s, "warning +sink +vault.*no default lock", h.Run("check").RequireExit(0).Stdout)
		assert.Zero(s, s.Count(http.MethodPut))
		h.Populate(1, 50)
		h.Once()
		h.audit("verify", h.url()).RequireExit(0)
		key := s.objects("data/")[0].Key
		require.NoError(s, s.store.Delete(s.Context(), s.name, prefix+key, ""))
		assert.Contains(s, h.audit("verify", h.url()).RequireExit(1).Stdout, "missing: "+key)
		h.audit("restore", h.url(), h.Path("restored")).RequireExit(1)
	})
}

func TestRepairUploadsADeletedManifestObjectAgain(t *testing.T) {
	onEachServer(t, 0, func(s site) {
		h := s.newHost(s.keys(), "7y")
		h.Populate(1, 50)
		h.Once()
		h.API.Add(harness.RecordAt(h.Now, "in a later piece"))
		h.Once()
		assert.NotContains(s, h.Run("check").RequireExit(0).Stdout, "cannot be restored")
		key := s.objects("manifest/")[0].Key
		require.NoError(s, s.store.Delete(s.Context(), s.name, prefix+key, ""))
		assert.Regexp(s, "warning +sink +vault.*it lacks "+key, h.Run("check").RequireExit(0).Stdout)

		assert.Contains(s, h.Run("repair", "--sink", "vault").RequireExit(0).Stdout, "uploaded again: 1")

		h.audit("verify", h.url(), "--strict").RequireExit(0)
		h.requireRestores("restored")
	})
}

func TestRepairNeedsNoAPI(t *testing.T) {
	onEachServer(t, 2, func(s site) {
		keys := s.keys()
		if s.store.Azure {
			token, err := realserver.SAS(s.name, "rcl", time.Now().Add(time.Hour))
			require.NoError(s, err)
			keys = fmt.Sprintf("%s, sas_token: '%s'", s.place(), token)
		}
		h := s.newHost(keys, "30d")
		if checked := h.Run("check").RequireExit(0).Stdout; !s.store.Azure {
			assert.Contains(s, checked, "lock of 2d is shorter than the retention of 30d")
		}
		h.Populate(1, 200)
		lost := s.Inject(buckettest.LoseReply)
		assert.NotContains(s, h.Run("once", "--retry-for", "1ms").RequireExit(1).Output(), "sig=")
		lost()
		h.Once()
		h.requireOneVersionOfEach()

		files, original := harness.ArchiveFiles(s, h.Path("vault")), harness.FolderContent(s, h.Path("vault"))
		require.NoError(s, os.Remove(files[0]))
		require.NoError(s, os.WriteFile(files[1], []byte("rot"), 0o600))
		assert.Empty(s, h.RequestsDuring(func() { h.Run("repair", "--sink", "vault").RequireExit(0) }))
		for name, content := range harness.FolderContent(s, h.Path("vault")) {
			assert.True(s, content == original[name] || name == "manifest.jsonl" && strings.HasPrefix(content, original[name]), name)
		}
		harness.Run(s, "verify", h.Path("vault"), "--public-key", h.publicKey).RequireExit(0)
	})
}
