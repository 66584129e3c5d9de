package buckettest

import (
	"testing"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/platform/bucket"
)

// Open returns a client of the stand-in at endpoint, set up as `restore` sets up its own. The caller closes it.
func Open(t testing.TB, endpoint, prefix string) *bucket.Bucket {
	environment := map[string]string{"AWS_ENDPOINT_URL": endpoint, "AWS_ACCESS_KEY_ID": AccessKey, "AWS_SECRET_ACCESS_KEY": Secret}
	settings, err := bucket.FromEnvironment("s3://"+Name+"/"+prefix, func(name string) string { return environment[name] })
	require.NoError(t, err)
	return settings.Open()
}
