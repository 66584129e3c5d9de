package host

import (
	"errors"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestALocalConfigComesBeforeTheServices(t *testing.T) {
	t.Chdir(t.TempDir())
	assert.Equal(t, SystemConfig, DefaultConfig())
	assert.False(t, LocalConfigHidesSystem())

	require.NoError(t, os.WriteFile(LocalConfig, nil, 0o600))
	assert.Equal(t, LocalConfig, DefaultConfig())
}

func TestSameFileFollowsLinksAndNeedsBothToExist(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, errors.Join(os.WriteFile("a", nil, 0o600), os.WriteFile("b", nil, 0o600), os.Symlink("a", "link")))

	assert.True(t, SameFile("a", "link"))
	assert.False(t, SameFile("a", "b"))
	assert.False(t, SameFile("absent", "absent"))
}
