//go:build unix

package program_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/config/program"
	"auditshipper/test/harness"
)

const service, stranger = 54320, 54321

// installation is a folder of root's with etc/config.yaml, and a state of the service's.
type installation struct {
	*testing.T
	dir string
}

func install(t *testing.T) installation {
	if os.Geteuid() != 0 {
		harness.Lacking(t, "root, to act as other users")
	}
	i := installation{t, t.TempDir()}
	for _, name := range []string{"etc", "state", "home"} {
		require.NoError(t, os.Mkdir(i.path(name), 0o755))
	}
	require.NoError(t, os.WriteFile(i.path("etc/config.yaml"), nil, 0o644))
	i.chown("state", service, service)
	return i
}

func (i installation) path(name string) string { return filepath.Join(i.dir, name) }

func (i installation) chown(name string, uid, gid int) {
	require.NoError(i, os.Lchown(i.path(name), uid, gid))
}

func (i installation) chmod(name string, mode fs.FileMode) {
	require.NoError(i, os.Chmod(i.path(name), mode))
}

func (i installation) whoRuns() string {
	user, err := program.UserFor(i.path("etc/config.yaml"), i.path("state"))
	require.NoError(i, err)
	output, err := program.Call{Args: []string{"sh", "-c", "echo $(id -u) $(id -G) $HOME"}, Dir: "/", User: user, Timeout: time.Minute}.Output(i.Context())
	require.NoError(i, err)
	return string(output)
}

func TestRootRunsAProgramAsTheOwnerOfTheState(t *testing.T) {
	i := install(t)
	assert.Equal(t, "54320 54320 /\n", i.whoRuns())

	i.chown("etc", service, service)
	assert.Equal(t, "54320 54320 /\n", i.whoRuns(), "its own config gives the service no more than it has")
}

func TestRootRunsAProgramOfItsOwnInstallationItself(t *testing.T) {
	i := install(t)
	i.chown("state", 0, 0)

	assert.Regexp(t, "^0 ", i.whoRuns())
}

func TestRootRefusesAConfigThatSomeoneElseCanChange(t *testing.T) {
	for name, c := range map[string]struct {
		change func(installation)
		want   string
	}{
		"the service's, with a state of root's": {func(i installation) { i.chown("etc/config.yaml", service, 0); i.chown("state", 0, 0) }, "the user with id 54320 can change .*/config.yaml;"},
		"a stranger's":                          {func(i installation) { i.chown("etc/config.yaml", stranger, 0) }, "the user with id 54321 can change .*/config.yaml;"},
		"in a stranger's folder":                {func(i installation) { i.chown(".", stranger, 0) }, "the user with id 54321 can change"},
		"writable by a group":                   {func(i installation) { i.chown("etc", 0, service); i.chmod("etc", 0o775) }, "the group with id 54320 can change .*/etc;"},
		"writable by all":                       {func(i installation) { i.chmod("etc/config.yaml", 0o646) }, "every user can change"},
		"behind a link in a stranger's folder": {func(i installation) {
			require.NoError(i, os.Rename(i.path("etc"), i.path("real")))
			require.NoError(i, os.Symlink("home/link", i.path("etc")))
			require.NoError(i, os.Symlink(i.path("real"), i.path("home/link")))
			require.Equal(i, "54320 54320 /\n", i.whoRuns())
			i.chown("home", stranger, 0)
		}, "the user with id 54321 can change .*/home;"},
	} {
		t.Run(name, func(t *testing.T) {
			i := install(t)
			c.change(i)

			_, err := program.UserFor(i.path("etc/config.yaml"), i.path("state"))

			assert.Regexp(t, c.want, err)
		})
	}
}
