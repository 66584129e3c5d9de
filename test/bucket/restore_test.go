package bucket_test

import (
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/internal/platform/transport/tlstest"
	"auditshipper/test/harness"
)

func (s site) cold() buckettest.Fault {
	if s.store.Azure {
		return buckettest.InArchiveTier
	}
	return buckettest.InGlacier
}

func TestAColdObjectIsNamedAndALaterRunGetsIt(t *testing.T) {
	onEachServer(t, 1, func(s site) {
		h := s.newHost(s.keys(), "7y")
		h.collect(3)
		for _, folder := range []string{"data", "manifest"} {
			key := s.objects(folder + "/")[1].Key
			thaw := s.Inject(buckettest.OnReadOf(s.cold(), key))
			fault := "(?m)^unreadable: " + key + ": .*archive tier"
			assert.Regexp(s, fault, h.audit("verify", s.url()).RequireExit(1).Stdout)
			assert.Regexp(s, fault, h.audit("restore", s.url(), h.Path(folder)).RequireExit(1).Stdout)
			assert.NotEmpty(s, harness.ArchiveFiles(s, h.Path(folder)))
			for _, reader := range []string{"verify", "search"} {
				assert.Contains(s, harness.Run(s, reader, h.Path(folder)).RequireExit(1).Output(), "the restore into this folder is not finished")
			}
			thaw()
			h.requireRestores(folder)
		}
	})
}

func TestARestoreThatIsCutShortGoesOnWhereItWas(t *testing.T) {
	for name, signal := range map[string]os.Signal{"an expired session": nil, "SIGTERM": syscall.SIGTERM, "SIGKILL": syscall.SIGKILL} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, "minio", 1)
			h := s.newHost(s.keys(), "7y")
			h.collect(3)
			var reached atomic.Bool
			clearFault := s.Inject(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
				switch {
				case !reached.Load() && !strings.Contains(r.URL.Path, "/data/"):
					server.ServeHTTP(w, r)
				case signal == nil:
					reached.Store(true)
					buckettest.ExpiredSession(w, r, server)
				default:
					reached.Store(true)
					buckettest.Stall(w, r, server)
				}
			})
			restore := h.startAudit("restore", s.url(), h.Path("restored"))
			if signal != nil {
				restore.Await("it asks for data", reached.Load)
				restore.Signal(signal)
			}
			if result := restore.Wait(); signal != syscall.SIGKILL {
				assert.Contains(t, result.RequireExit(1).Stderr, "Run the same command again")
			}
			assert.Contains(t, harness.Run(t, "verify", h.Path("restored")).RequireExit(1).Stderr, "the restore into it is not finished")

			clearFault()
			h.collect(1)
			assert.Contains(t, h.requireRestores("restored").Stdout, "2 objects were restored by an earlier run")
		})
	}
}

func TestAnOutageIsRiddenOutForRetryFor(t *testing.T) {
	s := newSite(t, "minio", 1)
	h := s.newHost(s.keys(), "7y")
	h.collect(1)
	for _, args := range [][]string{{"verify", s.url()}, {"restore", s.url(), h.Path("restored")}} {
		s.Inject(buckettest.Down)
		assert.Contains(t, h.audit(append(args, "--retry-for", "1ms")...).RequireExit(1).Stderr, "503")

		// The pause that the store asks for outlasts a few quick attempts, and the time between two lines of progress.
		var outage sync.Once
		s.Inject(buckettest.OnReadOf(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			answer := server.ServeHTTP
			outage.Do(func() {
				w.Header().Set("Retry-After", "6")
				answer = func(w http.ResponseWriter, r *http.Request) { buckettest.Down(w, r, server) }
			})
			answer(w, r)
		}, "/data/"))
		assert.Regexp(t, `warning: .*/data/.*503.*trying again for up to 1m0s\n.*: 100%, 2 records\n`, h.audit(args...).RequireExit(0).Stderr)
	}
}

// keysPageByPage makes each key the marker of the next page.
func (s site) keysPageByPage(under string) (keys []string) {
	b := s.open(s.keys())
	b.PageSize = 1
	for object, err := range b.List(s.Context(), under, bucket.Once) {
		require.NoError(s, err)
		keys = append(keys, object.Key)
	}
	return keys
}

func TestAKeyWithAControlCharacterIsOnlyPlanted(t *testing.T) {
	for _, server := range []string{"minio", "seaweedfs"} {
		t.Run(server, func(t *testing.T) {
			s := newSite(t, server, 1)
			h := s.newHost(s.keys(), "7y")
			h.collect(1)
			odd := []string{"manifest/\x01\x1b[2J", "manifest/ a+b%41", "manifest/z\x02"}
			for _, key := range odd {
				require.NoError(t, s.store.Overwrite(t.Context(), s.name, prefix+key, []byte("x")))
			}
			if server == "minio" { // SeaweedFS encodes no key, and replaces such characters.
				assert.ElementsMatch(t, append(odd, "manifest/000000000001.jsonl"), s.keysPageByPage("manifest/"))
			}

			h.collect(1)
			output := h.audit("verify", s.url()).RequireExit(1).Stdout
			assert.Equal(t, len(odd), strings.Count(output, "planted: manifest/"))
			assert.NotContains(t, output, "\x1b")
			h.requireRestores("restored")
		})
	}
}

func TestKeysThatMarkFoldersAreNoFault(t *testing.T) {
	onEachServer(t, 0, func(s site) {
		for _, folder := range []string{"", "manifest/", "data/"} {
			require.NoError(s, s.store.Overwrite(s.Context(), s.name, prefix+folder, nil))
		}
		h := s.newHost(s.keys(), "7y")
		h.collect(1)
		h.audit("verify", s.url(), "--strict").RequireExit(0)
		assert.NotContains(s, h.requireRestores("restored").Stdout, "tampered")
	})
}

func TestAPrivateCAIsNamedByAVariable(t *testing.T) {
	for server, variables := range map[string][2]string{"minio": {"AWS_ENDPOINT_URL", "AWS_CA_BUNDLE"}, "azurite": {"AZURE_STORAGE_SERVICE_ENDPOINT", "SSL_CERT_FILE"}} {
		t.Run(server, func(t *testing.T) {
			s, identity := newSite(t, server, 0), tlstest.New(t, "127.0.0.1")
			h := s.newHost(s.keys(), "7y").with(variables[0] + "=" + s.behindTLS(identity))
			h.collect(1)
			advice := h.audit("verify", s.url()).RequireExit(1).Stderr
			assert.Contains(t, advice, "set "+variables[1]+" to a PEM file")
			assert.NotContains(t, advice, "tls.")
			h.with(variables[1] + "=" + identity.CertFile).requireRestores("restored")
		})
	}
}
