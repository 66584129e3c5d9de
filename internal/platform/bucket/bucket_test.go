package bucket_test

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/platform/bucket/buckettest"
)

func read(t *testing.T, keys string) (bucket.Settings, error) {
	block, err := setting.Parse(filepath.Join(t.TempDir(), "config.yaml"), "{"+keys+"}")
	require.NoError(t, err)
	settings := bucket.Read(block)
	return settings, block.Finish()
}

func open(t *testing.T, keys string) *bucket.Bucket {
	settings, err := read(t, keys)
	require.NoError(t, err)
	b := settings.Open()
	t.Cleanup(func() { _ = b.Close() })
	return b
}

func list(t *testing.T, b *bucket.Bucket) (objects []bucket.Object) {
	for object, err := range b.List(t.Context(), "", bucket.Once) {
		require.NoError(t, err)
		objects = append(objects, object)
	}
	return objects
}

func TestVersionsOfAKeyStayTogetherAcrossPages(t *testing.T) {
	s3 := buckettest.StartS3(t, 1)
	b := open(t, s3.Keys("p"))
	for _, key := range []string{"a", "b", "c"} {
		require.NoError(t, b.Put(t.Context(), key, "text/plain", []byte("true "+key)))
	}
	require.ErrorIs(t, b.Put(t.Context(), "b", "text/plain", []byte("other")), bucket.ErrExists)
	for range 4 {
		s3.Add("p/b", []byte("forged"))
		s3.Add("p/b", nil)
	}
	s3.Add("p2/a", []byte("a neighbour's"))

	objects := list(t, b)
	require.Len(t, objects, 3)
	assert.Equal(t, "b", objects[1].Key)
	assert.Len(t, objects[1].Versions, 5)
	assert.Equal(t, 4, objects[1].Markers)
	content, lock, err := b.Get(t.Context(), "b", objects[1].Versions[0])
	require.NoError(t, err)
	assert.Equal(t, "true b", string(content))
	assert.WithinDuration(t, time.Now().AddDate(0, 0, 1), lock.Until, time.Hour)
}

const signature = "c2Vj/cmV0+c2ln="

var accountKey = base64.StdEncoding.EncodeToString([]byte("the account's key"))

func azureKeys(endpoint, credentials string) string {
	return fmt.Sprintf("url: 'azblob://evidence', endpoint: '%s/account', %s", endpoint, credentials)
}

func sasKeys(endpoint string) string {
	return azureKeys(endpoint, "sas_token: '?sv=2024-11-04&sp=rcwl&sig="+url.QueryEscape(signature)+"'")
}

// Azurite has no versions, so this reply follows the REST reference.
func TestAzureBlobWithNoCurrentVersionCountsAsHidden(t *testing.T) {
	server := buckettest.StartS3(t, 0)
	server.Inject(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		assert.Equal(t, "versions", r.URL.Query().Get("include"))
		const blob = "<Blob><Name>%s</Name><VersionId>%s</VersionId>%s<Properties><Content-Length>1</Content-Length></Properties></Blob>"
		fmt.Fprintf(w, `<EnumerationResults ContainerName="evidence"><Blobs>`+blob+blob+blob+"</Blobs><NextMarker/></EnumerationResults>",
			"deleted", "1", "", "rewritten", "2", "", "rewritten", "3", "<IsCurrentVersion>true</IsCurrentVersion>")
	})
	assert.Equal(t, []bucket.Object{
		{Key: "deleted", Versions: []bucket.Version{{ID: "1", Size: 1}}, Markers: 1},
		{Key: "rewritten", Versions: []bucket.Version{{ID: "2", Size: 1}, {ID: "3", Size: 1}}},
	}, list(t, open(t, sasKeys(server.URL))))
}

func TestRefusalsNameTheirFix(t *testing.T) {
	server := buckettest.StartS3(t, 0)
	s3, sas, key := server.Keys(""), sasKeys(server.URL), azureKeys(server.URL, "account_key: "+accountKey)
	anHourAgo := time.Now().Add(-time.Hour).UTC().Format(http.TimeFormat)
	for _, c := range []struct {
		keys                     string
		status                   int
		code, header, value, fix string
	}{
		{s3, 301, "PermanentRedirect", "X-Amz-Bucket-Region", "eu-west-1", "set region to eu-west-1"},
		{s3, 403, "RequestTimeTooSkewed", "Date", anHourAgo, "clock is 1h0m0s off"},
		{s3, 403, "AccessDenied", "X-Amz-Bucket-Region", "eu-west-1", "allow these credentials s3:PutObject"},
		{s3, 501, "NotImplemented", "A", "", "has no conditional puts"},
		{key, 403, "AuthenticationFailed", "Date", anHourAgo, "clock is 1h0m0s off"},
		{key, 403, "AuthenticationFailed", "A", "", `account_key is a key of the account "account"`},
		{sas, 403, "AuthenticationFailed", "Date", anHourAgo, "check that sas_token is whole"},
		{sas, 403, "AuthorizationPermissionMismatch", "A", "", "the permission c"},
		{s3, 403, "SecondLevelDomainForbidden", "A", "", "set addressing to virtual"},
		{s3 + ", encryption: AES256", 501, "NotImplemented", "A", "", "try it without encryption"},
		{s3, 404, "NoSuchKey", "A", "", "remove any bucket's name from endpoint"},
	} {
		server.Inject(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.Header().Set(c.header, c.value)
			buckettest.Refuse(w, c.status, c.code, "")
		})
		assert.ErrorContains(t, open(t, c.keys).Put(t.Context(), "k", "text/plain", []byte("x")), c.fix)
	}
}

func TestADeniedPutIsBlamedOnWhatDeniedIt(t *testing.T) {
	server := buckettest.StartS3(t, 0)
	const denied = "User: arn:aws:iam::1:user/kms-admin is not authorized to perform: "
	for _, c := range []struct{ keys, message, fix string }{
		{"", denied + "s3:PutObject because no identity-based policy allows the s3:PutObject action", "; allow these credentials s3:PutObject$"},
		{"", denied + "s3:PutObject with an explicit deny in a resource-based policy", "set encryption to AES256 or aws:kms$"},
		{", encryption: AES256", denied + "s3:PutObject with an explicit deny in a resource-based policy", "are what the bucket's policy demands$"},
		{"", denied + "kms:GenerateDataKey because no identity-based policy allows the action", "kms:Decrypt on it, and to write also kms:GenerateDataKey$"},
		{"", "Access Denied", "set encryption to .* otherwise allow these credentials s3:PutObject$"},
	} {
		server.Inject(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			buckettest.Refuse(w, http.StatusForbidden, "AccessDenied", c.message)
		})
		assert.Regexp(t, c.fix, open(t, server.Keys("")+c.keys).Put(t.Context(), "k", "text/plain", []byte("x")))
	}
}

// The stand-in ignores encoding-type, as some stores do.
func TestKeysAreDecodedOnlyIfTheReplySaysThatTheyAreEncoded(t *testing.T) {
	s3 := buckettest.StartS3(t, 0)
	s3.Add("a+b%41", []byte("x"))
	assert.Equal(t, "a+b%41", list(t, open(t, s3.Keys("")))[0].Key)
}

func TestASignInPageIsNoBucket(t *testing.T) {
	server := buckettest.StartS3(t, 0)
	server.Inject(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.Header().Set("ETag", `"page"`)
		_, _ = io.WriteString(w, "<html><body><form>Sign in</form></body></html>")
	})
	for _, keys := range []string{server.Keys(""), sasKeys(server.URL)} {
		b := open(t, keys)
		err := b.Put(t.Context(), "k", "text/plain", []byte("x"))
		assert.ErrorContains(t, err, "check endpoint")
		assert.ErrorContains(t, b.Try(t.Context()), "no object store")
	}
}

func TestNoErrorHoldsACredential(t *testing.T) {
	const clientSecret, token = "app~secret", "eyJhbGci.eyJhdWQi.c2lnbmVk"
	tokens := buckettest.StartS3(t, 0)
	tokens.Inject(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		w.Header().Set("Content-Type", "application/json")
		if r.FormValue("client_id") == "known" && r.FormValue("scope") == "https://storage.azure.com/.default" {
			fmt.Fprintf(w, `{"access_token":%q,"expires_in":3600}`, token)
			return
		}
		w.WriteHeader(http.StatusUnauthorized)
		fmt.Fprintf(w, `{"error":"invalid_client","error_description":"not %s"}`, r.FormValue("client_secret"))
	})
	server := buckettest.StartS3(t, 0)
	app := func(id string) string {
		return azureKeys(server.URL, fmt.Sprintf("token_url: '%s', client_id: %s, client_secret: %s", tokens.URL, id, clientSecret))
	}
	echo := func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		bearer, _ := strings.CutPrefix(r.Header.Get("Authorization"), "AWS4")
		buckettest.Refuse(w, http.StatusForbidden, "Echo", r.URL.String()+" "+r.URL.Query().Get("sig")+" "+bearer)
	}
	hangUp := func(http.ResponseWriter, *http.Request, http.Handler) { panic(http.ErrAbortHandler) }
	for _, fault := range []buckettest.Fault{hangUp, buckettest.Stall, echo} {
		server.Inject(fault)
		for _, keys := range []string{server.Keys(""), sasKeys(server.URL), app("known"), app("unknown")} {
			err := open(t, keys+", timeout: 200ms").Put(t.Context(), "k", "text/plain", []byte("x"))
			require.Error(t, err)
			for _, hidden := range []string{buckettest.Secret, signature, url.QueryEscape(signature), clientSecret, token} {
				assert.NotContains(t, err.Error(), hidden)
			}
		}
	}
	assert.ErrorContains(t, open(t, app("known")).Try(t.Context()), "Bearer [redacted]")
	assert.ErrorContains(t, open(t, app("unknown")).Try(t.Context()), "invalid_client not [redacted]; check directory_id")
}

func TestOnlyAPassingFailureIsTriedAgain(t *testing.T) {
	s3 := buckettest.StartS3(t, 0)
	b := open(t, s3.Keys(""))
	try := func() error { return b.Try(t.Context()) }
	s3.Inject(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		s3.Inject(nil)
		buckettest.Down(w, r, server)
	})
	require.NoError(t, bucket.Briefly(t.Context(), try))
	s3.Inject(buckettest.Refusing(http.StatusForbidden, "AccessDenied"))
	assert.True(t, bucket.Is(bucket.Briefly(t.Context(), try), bucket.Denied))
	assert.Equal(t, 3, s3.Count(http.MethodGet))
}

func TestARequestIsGivenUpOnceItsTimeIsOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for limit, pause := range map[time.Duration]time.Duration{0: 0, time.Minute: 0, time.Hour: time.Minute} {
			began, warnings := time.Now(), 0
			err := bucket.RetryFor(limit, func(error) { warnings++ })(t.Context(), func() error {
				return &bucket.Error{Kind: bucket.Temporary, Pause: pause}
			})
			assert.True(t, bucket.Is(err, bucket.Temporary))
			assert.Equal(t, limit-pause, time.Since(began))
			assert.Equal(t, min(int(limit), 1), warnings)
		}
	})
}
