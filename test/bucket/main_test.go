// Package bucket_test runs the bucket sink and the mirror against MinIO,
// SeaweedFS and Azurite. Its tests share one server of each kind.
package bucket_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/test/harness"
	"auditshipper/test/realserver"
)

var (
	servers = map[string]func() (*realserver.Store, error){
		"minio": shared(realserver.StartMinIO), "seaweedfs": shared(realserver.StartSeaweedFS), "azurite": shared(realserver.StartAzurite),
	}
	started     = make(chan *realserver.Store, 3)
	bucketCount atomic.Int32
)

func shared(start func() (*realserver.Store, error)) func() (*realserver.Store, error) {
	return sync.OnceValues(func() (*realserver.Store, error) {
		store, err := start()
		if err == nil {
			started <- store
		}
		return store, err
	})
}

func TestMain(m *testing.M) {
	if !harness.ServersRequired() {
		os.Exit(m.Run()) // Every test skips, so the program need not be built.
	}
	code := harness.Main(m)
	close(started)
	for store := range started {
		_ = store.Close()
	}
	os.Exit(code)
}

// site is one test's own bucket, which the program reaches through a front.
type site struct {
	*testing.T
	*buckettest.Front
	store        *realserver.Store
	server, name string
}

// onEachServer runs a test on a new bucket, with a lock of that many days where the server has locks.
func onEachServer(t *testing.T, lockDays int32, test func(site)) {
	for server := range servers {
		t.Run(server, func(t *testing.T) { test(newSite(t, server, lockDays)) })
	}
}

// newSite makes a bucket on one server, and lets the test run beside others.
func newSite(t *testing.T, server string, lockDays int32) site {
	if !harness.ServersRequired() {
		t.Skip("set AUDITSHIPPER_REQUIRE_SERVERS=1 to download and run MinIO, SeaweedFS and Azurite")
	}
	t.Parallel()
	store, err := servers[server]()
	require.NoError(t, err)
	s := site{t, buckettest.StartFront(t, store.Endpoint), store, server, fmt.Sprintf("evidence-%d", bucketCount.Add(1))}
	require.NoError(t, store.MakeBucket(t.Context(), s.name, lockDays))
	return s
}

const prefix = "avepoint/"

func (s site) url() string {
	if s.store.Azure {
		return "azblob://" + s.name + "/" + prefix
	}
	return "s3://" + s.name + "/" + prefix
}

// place is the keys of the bucket but for its credentials, as YAML without braces.
func (s site) place() string { return fmt.Sprintf("url: '%s', endpoint: '%s'", s.url(), s.URL) }

func (s site) keys() string {
	if s.store.Azure {
		return fmt.Sprintf("%s, account_key: '%s'", s.place(), realserver.AzuriteKey)
	}
	return fmt.Sprintf("%s, access_key_id: %s, secret_access_key: '%s'", s.place(), realserver.BucketUser, realserver.Password)
}

// role returns temporary credentials of MinIO's with a policy, in which the bucket is called evidence.
func (s site) role(policy string) aws.Credentials {
	role, err := s.store.AssumeRole(s.Context(), strings.ReplaceAll(policy, ":::evidence", ":::"+s.name))
	require.NoError(s, err)
	return role
}

func (s site) keysOf(role aws.Credentials) string {
	return fmt.Sprintf("%s, access_key_id: %s, secret_access_key: '%s', session_token: '%s'", s.place(), role.AccessKeyID, role.SecretAccessKey, role.SessionToken)
}

func (s site) open(keys string) *bucket.Bucket {
	block, err := setting.Parse(filepath.Join(s.TempDir(), "config.yaml"), "{"+keys+"}")
	require.NoError(s, err)
	settings := bucket.Read(block)
	require.NoError(s, block.Finish())
	b := settings.Open()
	s.Cleanup(func() { _ = b.Close() })
	return b
}

func (s site) objects(under string) (objects []bucket.Object) {
	for object, err := range s.open(s.keys()).List(s.Context(), under, bucket.Briefly) {
		require.NoError(s, err)
		objects = append(objects, object)
	}
	return objects
}
