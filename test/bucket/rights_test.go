package bucket_test

import (
	"net/http"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/test/harness"
	"auditshipper/test/realserver"
)

// Of the three servers only MinIO reads AWS's policies.

// rolesOfTheGuide have the guide's first two policies.
func (s site) rolesOfTheGuide() (writer, auditor aws.Credentials) {
	guide, err := os.ReadFile("../../docs/guides/mirror.md")
	require.NoError(s, err)
	policies := regexp.MustCompile("(?s)```json\n(.*?)```").FindAllStringSubmatch(string(guide), -1)
	require.Len(s, policies, 2)
	return s.role(policies[0][1]), s.role(policies[1][1])
}

func (h host) as(role aws.Credentials) host {
	return h.with("AWS_ACCESS_KEY_ID="+role.AccessKeyID, "AWS_SECRET_ACCESS_KEY="+role.SecretAccessKey, "AWS_SESSION_TOKEN="+role.SessionToken)
}

func TestTheGuidesRightsAreEnough(t *testing.T) {
	s := newSite(t, "minio", 30)
	writer, auditor := s.rolesOfTheGuide()
	h := s.newHost(s.keysOf(writer), "29d")
	assert.Regexp(t, "ok +sink vault.*locks each object for 30d", h.Run("check").RequireExit(0).Stdout)
	h.Populate(1, 50)
	h.Once()
	require.NoError(t, os.Remove(harness.ArchiveFiles(t, h.Path("vault"))[0]))
	h.Run("repair", "--sink", "vault").RequireExit(0)

	assert.Contains(t, h.as(auditor).audit("verify", s.url()).RequireExit(0).Stdout, "objects are locked")
	assert.True(t, bucket.Is(s.open(s.keysOf(auditor)).Put(t.Context(), "k", "text/plain", []byte("x")), bucket.Denied))
}

// The rule against customer keys is not tried, since MinIO takes those only over TLS.
func TestTheGuidesWriterCannotChooseAStorageClass(t *testing.T) {
	s := newSite(t, "minio", 30)
	writer, _ := s.rolesOfTheGuide()
	put := func(input s3.PutObjectInput) error {
		input.Bucket, input.Key = &s.name, aws.String(prefix+"k")
		return s.store.PutAs(t.Context(), writer, input)
	}
	assert.NoError(t, put(s3.PutObjectInput{StorageClass: "STANDARD"}))
	// This is the one other class that MinIO knows.
	assert.ErrorContains(t, put(s3.PutObjectInput{StorageClass: "REDUCED_REDUNDANCY"}), "AccessDenied")
}

func TestObjectsUnderALegalHoldAreLocked(t *testing.T) {
	s := newSite(t, "minio", 1)
	require.NoError(t, s.store.DropDefaultLock(t.Context(), s.name))
	_, auditor := s.rolesOfTheGuide()
	h := s.newHost(s.keys(), "7y").as(auditor)
	h.collect(1)
	assert.Contains(t, h.audit("verify", s.url()).RequireExit(0).Stdout, "2 objects are not locked")
	for _, object := range s.objects("") {
		require.NoError(t, s.store.Hold(t.Context(), s.name, prefix+object.Key))
	}
	output := h.audit("verify", s.url()).RequireExit(0).Stdout
	assert.Contains(t, output, "2 objects are locked by a legal hold")
	assert.NotContains(t, output, "not locked")
}

func TestAPolicyThatDemandsEncryptionIsMet(t *testing.T) {
	const policy = `{"Version": "2012-10-17", "Statement": [
		{"Effect": "Allow", "Action": ["s3:*"], "Resource": ["arn:aws:s3:::evidence", "arn:aws:s3:::evidence/*"]},
		{"Effect": "Deny", "Action": ["s3:PutObject"], "Resource": "arn:aws:s3:::evidence/*",
		 "Condition": {"Null": {"s3:x-amz-server-side-encryption": "true"}}}]}`
	for encryption, more := range map[string]string{"AES256": "", "aws:kms": ", kms_key_id: " + realserver.KMSKey} {
		t.Run(encryption, func(t *testing.T) {
			s := newSite(t, "minio", 1)
			keys := s.keysOf(s.role(policy))
			assert.ErrorContains(t, s.open(keys).Put(t.Context(), "k", "text/plain", []byte("x")), "set encryption to AES256 or aws:kms")
			wrongKey := s.open(keys + ", encryption: aws:kms, kms_key_id: absent")
			assert.ErrorContains(t, wrongKey.Put(t.Context(), "k", "text/plain", []byte("x")), "check that the KMS key exists")

			h := s.newHost(keys+", encryption: "+encryption+more, "7y")
			h.AddSink("{name: lake, type: bucket, %s, encryption: %s}", strings.Replace(keys, prefix, prefix+"lake/", 1), encryption+more)
			h.collect(1)
			h.requireRestores("restored")
			require.NotEmpty(t, s.objects("lake/"))
			for _, object := range s.objects("") {
				stored, err := s.store.EncryptionOf(t.Context(), s.name, prefix+object.Key)
				require.NoError(t, err)
				assert.Equal(t, encryption, stored)
			}
		})
	}
}

func TestANewSessionIsTakenFromFilesWithoutARestart(t *testing.T) {
	s := newSite(t, "minio", 1)
	const files = ", access_key_id_file: id, secret_access_key_file: secret, session_token_file: token"
	h := s.newHost(s.place()+files+", interval: 100ms", "7y")
	h.AddSink("{name: lake, type: bucket, %s}", strings.Replace(s.place(), prefix, prefix+"lake/", 1)+files)
	renew := func() (id string) {
		role, _ := s.rolesOfTheGuide()
		h.WriteFile("id", []byte(role.AccessKeyID+"\n"))
		h.WriteFile("secret", []byte(role.SecretAccessKey))
		h.WriteFile("token", []byte(role.SessionToken))
		return role.AccessKeyID
	}
	expired := renew()
	s.Inject(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if strings.Contains(r.Header.Get("Authorization"), expired) {
			buckettest.ExpiredSession(w, r, server)
		} else {
			server.ServeHTTP(w, r)
		}
	})
	h.API.Add(harness.RecordAt(h.Now, "while the session has expired"))
	daemon := h.StartDaemon()
	daemon.Await("both have failed", func() bool { return len(h.Status().Conditions) >= 2 })
	assert.Empty(t, s.objects(""))

	renew()
	daemon.Await("both have written", func() bool { return len(s.objects("lake/")) > 0 && len(s.objects("manifest/")) > 0 })
	daemon.Stop(syscall.SIGTERM).RequireExit(0)
}
