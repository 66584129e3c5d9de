package sinktest

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

// BlockFolder puts a file in a folder's place, which stops even root, until
// restore brings the folder back.
func BlockFolder(t testing.TB, dir string) (restore func()) {
	t.Helper()
	require.NoError(t, os.Rename(dir, dir+".away"))
	require.NoError(t, os.WriteFile(dir, nil, 0o600))
	return func() {
		require.NoError(t, os.Remove(dir))
		require.NoError(t, os.Rename(dir+".away", dir))
	}
}
