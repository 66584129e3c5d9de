package bucket_test

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/platform/bucket"
	"auditshipper/test/harness"
)

// Of the three servers only MinIO reads AWS's policies.
func TestTheGuidesRightsAreEnough(t *testing.T) {
	requireServers(t)
	store, err := servers["minio"]()
	require.NoError(t, err)
	s := newSite(t, "minio", store, 30)
	guide, err := os.ReadFile("../../docs/guides/mirror.md")
	require.NoError(t, err)
	var roles []aws.Credentials
	for _, policy := range regexp.MustCompile("(?s)```json\n(.*?)```").FindAllStringSubmatch(string(guide), -1) {
		role, err := store.AssumeRole(t.Context(), strings.ReplaceAll(policy[1], ":::evidence", ":::"+s.name))
		require.NoError(t, err)
		roles = append(roles, role)
	}
	require.Len(t, roles, 2)
	writer, auditor := roles[0], roles[1]
	keysOf := func(role aws.Credentials) string {
		return fmt.Sprintf("%s, access_key_id: %s, secret_access_key: '%s', session_token: '%s'", s.place(), role.AccessKeyID, role.SecretAccessKey, role.SessionToken)
	}

	h := s.newHost(keysOf(writer), "29d")
	assert.Regexp(t, "ok +sink vault.*locks each object for 30d", h.Run("check").RequireExit(0).Stdout)
	h.Populate(1, 50)
	h.Once()
	require.NoError(t, os.Remove(harness.ArchiveFiles(t, h.Path("vault"))[0]))
	h.Run("repair", "--sink", "vault").RequireExit(0)

	verify := harness.Command(t, "verify", s.url())
	verify.Env = append(verify.Env, "AWS_ENDPOINT_URL="+s.URL,
		"AWS_ACCESS_KEY_ID="+auditor.AccessKeyID, "AWS_SECRET_ACCESS_KEY="+auditor.SecretAccessKey, "AWS_SESSION_TOKEN="+auditor.SessionToken)
	assert.Contains(t, harness.Launch(t, verify).Wait().RequireExit(0).Stdout, "objects are locked")
	assert.True(t, bucket.IsDenied(s.open(keysOf(auditor)).Put(t.Context(), "k", "text/plain", []byte("x"))))
}
