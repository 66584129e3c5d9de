package deploy_test

import (
	"crypto/x509"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

const containerConfig = `
schedule: CRON_TZ=Europe/Berlin */5 * * * *
tenants:
  - name: contoso
    api_url: %s
    token_url: %s
    client_id: %s
    client_secret_file: ${CREDENTIALS_DIRECTORY}/aos-secret
sinks:
  - {name: out, type: file, path: "-"}
  - {name: vault, type: archive, path: /var/lib/auditshipper-archive}
`

// containerSpec does to runc's config what docs/guides/containers.md has an
// engine do. The container shares our loopback, where the simulator is. A
// volume is the image's own folder, since a new one gets that folder's owner.
const containerSpec = `
def bind(source; target; mode): {type: "bind", source: source, destination: target, options: ["bind", mode]};
def volume(path): bind("rootfs" + path; path; "rw");
.root.readonly = true | .process.terminal = false | .process.noNewPrivileges = true | .process.capabilities = {}
| .linux.namespaces |= map(select(.type != "network"))
| .mounts += [bind("config"; "/etc/auditshipper"; "ro"), bind("secrets"; "/run/secrets"; "ro"),
    volume("/var/lib/auditshipper"), volume("/var/lib/auditshipper-archive"), {type: "tmpfs", source: "tmpfs", destination: "/tmp"}]`

// container is the image, unpacked for runc.
type container struct {
	t                   *testing.T
	bundle, state, name string
}

func unpackImage(t *testing.T) container {
	archive := packageFile(t, newVersion, "oci.tar")
	need(t, "umoci", "runc", "jq")
	if os.Geteuid() != 0 {
		harness.Lacking(t, "root, to run a container")
	}
	layout := t.TempDir()
	c := container{t, filepath.Join(t.TempDir(), "bundle"), t.TempDir(), "auditshipper-test-" + strconv.Itoa(os.Getpid())}
	run(t, "tar", "-C", layout, "-xf", archive)
	run(t, "umoci", "unpack", "--image", layout+":"+newVersion, c.bundle)
	c.write("config.json", run(t, "jq", containerSpec, filepath.Join(c.bundle, "config.json")))
	t.Cleanup(func() { _ = c.runc("delete", "--force", c.name).Run() }) // It is gone unless the test failed.
	return c
}

func (c container) write(name, content string) {
	path := filepath.Join(c.bundle, name)
	require.NoError(c.t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(c.t, os.WriteFile(path, []byte(content), 0o644))
}

func (c container) runc(args ...string) *exec.Cmd {
	return exec.Command("runc", append([]string{"--root", c.state}, args...)...)
}

func (c container) start() *harness.Process {
	return harness.Launch(c.t, c.runc("run", "--bundle", c.bundle, c.name))
}

func (c container) exec(args ...string) harness.Result {
	return harness.Launch(c.t, c.runc(append([]string{"exec", c.name, "auditshipper"}, args...)...)).Wait()
}

func TestTheImagesIndexSaysWhatItIsAndWhereItRuns(t *testing.T) {
	t.Parallel()
	var index struct {
		MediaType string
		Manifests []struct {
			Platform struct{ OS, Architecture string }
		}
	}
	require.NoError(t, json.Unmarshal([]byte(run(t, "tar", "-xOf", packageFile(t, newVersion, "oci.tar"), "index.json")), &index))
	assert.Equal(t, "application/vnd.oci.image.index.v1+json", index.MediaType)
	require.Len(t, index.Manifests, 1)
	assert.Equal(t, "linux/"+runtime.GOARCH, index.Manifests[0].Platform.OS+"/"+index.Manifests[0].Platform.Architecture)
}

func TestTheImageDoesTheMainJob(t *testing.T) {
	t.Parallel()
	c, api, now := unpackImage(t), harness.StartAPI(t, simulator.Options{}), time.Now()
	c.write("config/config.yaml", fmt.Sprintf(containerConfig, api.URL(), api.TokenURL(), simulator.DefaultClientID))
	c.write("secrets/aos-secret", simulator.DefaultClientSecret)

	// The second container repeats nothing, since the volume has the state.
	var shipped []harness.Event
	for round := range uint64(2) {
		api.Add(simulator.Generate(round, 40, now.Add(-30*time.Minute), now.Add(-time.Minute))...)
		daemon := c.start()
		daemon.AwaitLog("collected")
		harness.Await(t, "all is delivered", func() bool {
			status := harness.Decode[harness.Status](c.exec("status", "--json").RequireExit(0))
			return status.Sinks[0].Backlog+status.Sinks[1].Backlog == 0
		})
		c.exec("verify", archiveDir).RequireExit(0)
		succeed(t, c.runc("kill", c.name, "TERM"))
		shipped = append(shipped, harness.ParseEvents(t, []byte(daemon.Wait().RequireExit(0).Stdout))...)
	}

	root := filepath.Join(c.bundle, "rootfs")
	harness.RequireSame(t, api.Records(), shipped)
	harness.RequireSame(t, api.Records(), harness.ArchivedEvents(t, root+archiveDir))
	state, err := os.Stat(root + stateDir + "/state.db")
	require.NoError(t, err)
	assert.EqualValues(t, 65532, state.Sys().(*syscall.Stat_t).Uid)
	assert.True(t, x509.NewCertPool().AppendCertsFromPEM([]byte(read(t, root, "etc/ssl/certs/ca-certificates.crt"))))
}
