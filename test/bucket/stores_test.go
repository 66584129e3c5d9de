package bucket_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/internal/platform/transport/tlstest"
	bucketsink "auditshipper/internal/sinks/bucket"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/realserver"
)

// Each test here puts a front that imitates a store before a real server.

// requireSinkWorks checks the sink, and then writes one batch twice, as after a lost reply.
func (s site) requireSinkWorks(keys string) {
	rig := s.newHost(s.keys(), "7y").Rig
	rig.RemoveAddedSinks()
	keys = strings.Replace(keys, prefix, prefix+"lake/", 1)
	rig.AddSink("{name: lake, type: bucket, %s}", keys)
	assert.Regexp(s, "ok +sink lake", rig.Run("check").RequireExit(0).Stdout)
	batch := sinktest.Batch(sinktest.Events(0, 5)...)
	for range 2 {
		require.NoError(s, sinktest.Open(s.T, bucketsink.Configure, "{"+keys+"}").Write(s.Context(), batch))
	}
	s.Inject(nil)
	assert.Len(s, s.shippedIDs("lake/"), 5)
}

func (h host) requireMirrorWorks() {
	h.Run("check").RequireExit(0)
	h.collect(2)
	h.audit("verify", h.url()).RequireExit(0)
	h.requireRestores("restored")
}

func TestGoogleCloudStorageTakesTheSignature(t *testing.T) {
	s := newSite(t, "minio", 0)
	s.Inject(buckettest.GoogleCloudStorage)
	s.newHost(s.keys(), "7y").requireMirrorWorks()
	s.requireSinkWorks(s.keys())
}

func TestAStoreThatLacksAFeatureTakesTheSinkButNoMirror(t *testing.T) {
	for lack, store := range map[string]buckettest.Fault{"has no conditional puts": buckettest.BackblazeB2, "lists no versions": buckettest.CloudflareR2} {
		t.Run(lack, func(t *testing.T) {
			s := newSite(t, "minio", 0)
			s.Inject(store)
			h, refusal := s.newHost(s.keys(), "7y"), "this store "+lack+". A mirror cannot live there"
			h.Populate(1, 10)
			assert.Contains(t, h.Run("once", "--retry-for", "1h").RequireExit(1).Stdout, refusal)
			assert.Equal(t, []string{"mirror_faulty"}, h.Status().Conditions.Codes())
			assert.Contains(t, h.Run("check").Stdout, refusal)
			h.requireEachEventOnce()
			s.requireSinkWorks(s.keys())
		})
	}
}

// byName returns keys that reach MinIO by a host's name. The front acts as the proxy, so no name is looked up.
func (s site) byName(host string) string {
	return strings.Replace(s.keys(), s.URL, "http://"+host, 1) + ", proxy_url: " + s.URL
}

func TestVirtualHostedAddressing(t *testing.T) {
	s := newSite(t, "minio", 0)
	s.Inject(buckettest.VirtualHostedOnly(s.name))
	assert.ErrorContains(t, s.open(s.keys()).Try(t.Context()), "set addressing to virtual")
	keys := s.byName("localhost") + ", addressing: virtual"
	h := s.newHost(keys, "7y")
	assert.Contains(t, h.audit("verify", s.url()).RequireExit(1).Stderr, "set AWS_S3_ADDRESSING_STYLE to virtual")
	h.with("AWS_ENDPOINT_URL=http://localhost", "HTTP_PROXY="+s.URL, "AWS_S3_ADDRESSING_STYLE=virtual").requireMirrorWorks()
	s.requireSinkWorks(keys)
}

func TestAnEndpointThatLeadsIntoTheBucketGetsNoObject(t *testing.T) {
	s := newSite(t, "minio", 0)
	h := s.newHost(strings.Replace(s.keys(), s.URL, s.URL+"/"+s.name, 1), "7y")
	assert.Contains(t, h.Run("once").RequireExit(78).Stderr, "endpoint: holds the bucket's name")

	// A host's name alone does not tell, so the store is asked. Plain HTTP is allowed only for "localhost" itself.
	identity := tlstest.New(t, s.name+".localhost")
	b := s.open(strings.Replace(s.keys(), s.URL, "https://"+s.name+".localhost", 1) +
		", tls: {ca_file: " + identity.CertFile + "}, proxy_url: " + tunnelTo(t, s.behindTLS(identity)))
	assert.ErrorContains(t, b.Try(t.Context()), "remove any bucket's name from endpoint")
	assert.ErrorContains(t, b.Put(t.Context(), "k", "text/plain", []byte("x")), "remove any bucket's name from endpoint")
	assert.Zero(t, s.Count(http.MethodPut))
}

func TestAnOlderAzureServiceWorksWithItsVersion(t *testing.T) {
	for _, version := range []string{"2021-08-06", "2019-07-07"} {
		t.Run(version, func(t *testing.T) {
			s := newSite(t, "azurite", 0)
			s.Inject(buckettest.AzureUpTo(version))
			assert.Regexp(t, "x-ms-version, so set api_version", s.open(s.keys()).Try(t.Context()))
			keys := s.keys() + ", api_version: " + version
			h := s.newHost(keys, "7y")
			assert.Contains(t, h.audit("verify", s.url()).RequireExit(1).Stderr, "set AZURE_STORAGE_API_VERSION")
			h.with("AZURE_STORAGE_API_VERSION=" + version).requireMirrorWorks()
			s.requireSinkWorks(keys)
		})
	}
}

func TestAContainerUnderALegalHoldIsLockedAndTakesARepeatedPut(t *testing.T) {
	s := newSite(t, "azurite", 0)
	// A container's SAS may not read the container's properties.
	h := s.newHost(s.keys(), "7y").with("AZURE_STORAGE_SAS_TOKEN=", "AZURE_STORAGE_KEY="+realserver.AzuriteKey)
	h.collect(1)
	assert.Contains(t, h.audit("verify", s.url()).RequireExit(0).Stdout, "2 objects are not locked")
	s.Inject(buckettest.AzureLegalHold)
	assert.Regexp(t, "ok +sink vault.*a legal hold", h.Run("check").RequireExit(0).Stdout)
	output := h.audit("verify", s.url()).RequireExit(0).Stdout
	assert.Contains(t, output, "2 objects are locked by a legal hold")
	assert.NotContains(t, output, "not locked")
	s.requireSinkWorks(s.keys())
}

func TestAConnectionStringNamesTheAccountThatSigns(t *testing.T) {
	s := newSite(t, "azurite", 0)
	h := s.newHost(s.keys(), "7y")
	h.collect(1)
	// Like a custom domain, this address names the account neither in its host nor in its path.
	s.Inject(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		r.Host = realserver.BucketUser + ".blob.localhost"
		server.ServeHTTP(w, r)
	})
	endpoint := strings.TrimSuffix(s.URL, "/"+realserver.BucketUser)
	h = h.with("AZURE_STORAGE_SAS_TOKEN=", "AZURE_STORAGE_CONNECTION_STRING=BlobEndpoint="+endpoint+";AccountKey="+realserver.AzuriteKey)
	h.audit("verify", s.url()).RequireExit(1)
	h.with(h.variables[1]+";AccountName="+realserver.BucketUser).audit("verify", s.url()).RequireExit(0)
	h.with("AZURE_STORAGE_ACCOUNT="+realserver.BucketUser).audit("verify", s.url()).RequireExit(0)
}

func TestOnceMirrorsOnAfterTheLastPieceHasGoneCold(t *testing.T) {
	onEachServer(t, 0, func(s site) {
		h := s.newHost(s.keys(), "7y")
		h.collect(2)
		var keys []string
		for _, object := range s.objects("") {
			keys = append(keys, object.Key)
		}
		thaw := s.Inject(buckettest.OnReadOf(s.cold(), keys...))
		assert.Regexp(s, "warning +sink vault.*archive tier", h.Run("check").RequireExit(0).Stdout)
		h.collect(1)
		thaw()
		h.requireRestores("restored")
	})
}
