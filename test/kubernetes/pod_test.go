package kubernetes_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/cli/host"
	"auditshipper/test/harness"
)

const archiveDir = "/var/lib/auditshipper-archive"

// localPod stands in for the base's pod. Each of its mounts is a folder under root.
type localPod struct {
	t         *testing.T
	root      string
	container container
	// temporary holds the mounts that end with the pod.
	temporary []string
}

func newLocalPod(t *testing.T, api *simulator.Server, secrets map[string]string) *localPod {
	t.Helper()
	objects := objectsByKind(t, buildBase(t))
	spec, daemon := podOf(t, objects)
	p := &localPod{t: t, root: t.TempDir(), container: daemon}
	for _, mount := range daemon.Mounts {
		require.Empty(t, mount.SubPath, "%s would never be updated", mount.Path)
		dir := p.root + mount.Path
		require.NoError(t, os.MkdirAll(dir, 0o770))
		if slices.ContainsFunc(objects["StatefulSet"].Spec.Claims, func(o object) bool { return o.Metadata.Name == mount.Name }) {
			require.NoError(t, os.Mkdir(dir+"/lost+found", 0o770)) // As on a new ext4 volume.
			continue
		}
		at := slices.IndexFunc(spec.Volumes, func(v volume) bool { return v.Name == mount.Name })
		require.NotEqual(t, -1, at, "there is no volume %s", mount.Name)
		switch v := spec.Volumes[at]; {
		case v.EmptyDir != nil:
			p.temporary = append(p.temporary, mount.Path)
		case v.Secret != nil:
			require.NotZero(t, v.Secret.Mode&0o040, "the daemon reads secrets through its group")
			for name, content := range secrets {
				require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(content), v.Secret.Mode))
			}
		default:
			require.Equal(t, objects["ConfigMap"].Metadata.Name, v.ConfigMap.Name)
			write(t, dir, "config.yaml", p.localConfig(objects["ConfigMap"].Data["config.yaml"], api))
		}
	}
	require.Equal(t, []string{"/tmp"}, p.temporary)
	return p
}

// localConfig changes only the tenant, the paths and the address, so that all stays on loopback.
func (p *localPod) localConfig(config string, api *simulator.Server) string {
	config = p.localPaths(config)
	config = replace(p.t, config, "region: us", fmt.Sprintf("api_url: %s\n    token_url: %s", api.URL(), api.TokenURL()))
	config = replace(p.t, config, "00000000-0000-0000-0000-000000000000", simulator.DefaultClientID)
	return replace(p.t, config, fmt.Sprintf("listen: 0.0.0.0:%d\n", p.container.Ports[0].Number), "listen: 127.0.0.1:0\n")
}

// localPaths moves every absolute path under root. One that is on no volume fails the test.
func (p *localPod) localPaths(text string) string {
	pattern := regexp.MustCompile(`(^|: )(/\S+)`)
	for _, match := range pattern.FindAllStringSubmatch(text, -1) {
		mounted := false
		for _, mount := range p.container.Mounts {
			mounted = mounted || mount.Path == match[2] || mount.Path == filepath.Dir(match[2])
		}
		require.True(p.t, mounted, "%s is on no volume", match[2])
	}
	return pattern.ReplaceAllString(text, "${1}"+p.root+"${2}")
}

func (p *localPod) launch(args ...string) *harness.Process {
	var local []string
	for _, arg := range args {
		local = append(local, p.localPaths(arg))
	}
	command := harness.Command(p.t, local...)
	command.Env = append(command.Env, "TMPDIR="+p.root+"/tmp")
	return harness.Launch(p.t, command)
}

// exec runs a command with the config that it would find by default in the container.
func (p *localPod) exec(args ...string) harness.Result {
	return p.launch(append(args, "--config", host.SystemConfig)...).Wait()
}

func (p *localPod) status() harness.Status {
	return harness.Decode[harness.Status](p.exec("status", "--json").RequireExit(0))
}

func (p *localPod) requireProbesPass(daemon *harness.Process) {
	p.t.Helper()
	address := regexp.MustCompile(`"listen":"(.+?)"`).FindStringSubmatch(daemon.Stderr())
	require.NotNil(p.t, address, "%s", daemon)
	for _, probe := range []probe{p.container.Startup, p.container.Liveness, p.container.Readiness} {
		require.Equal(p.t, p.container.Ports[0].Name, probe.Get.Port)
		reply, err := http.Get("http://" + address[1] + probe.Get.Path)
		require.NoError(p.t, err)
		require.NoError(p.t, reply.Body.Close())
		require.Equal(p.t, http.StatusOK, reply.StatusCode, probe.Get.Path)
	}
}

func TestTheBasesConfigRunsWithItsArgumentsAndVolumes(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	publicKey := rig.WriteKeyPair("archive")
	rig.Populate(1, 40)
	pod := newLocalPod(t, rig.API, map[string]string{"aos-secret": "an expired secret", "archive.key": string(rig.ReadFile("archive.key"))})

	daemon := pod.launch(pod.container.Args...)
	daemon.AwaitLog(`"started"`)
	daemon.Await("the API refuses the secret", func() bool { return pod.status().Tenants[0].LastError != "" })
	pod.requireProbesPass(daemon)

	secrets := pod.root + "/run/secrets"
	require.NoError(t, os.Rename(write(t, secrets, "new", simulator.DefaultClientSecret), secrets+"/aos-secret"))
	pod.exec("reload").RequireExit(0) // The next scheduled poll is minutes away.
	daemon.AwaitLog("collected")
	daemon.Await("all is delivered", func() bool {
		status := pod.status()
		return status.Running && !status.Tenants[0].LastSuccess.IsZero() && status.Sinks[0].Backlog == 0
	})
	pod.requireProbesPass(daemon)
	pod.exec("check").RequireExit(0)
	daemon.Stop(syscall.SIGTERM).RequireExit(0)

	harness.RequireSame(t, rig.API.Records(), harness.ArchivedEvents(t, pod.root+archiveDir))
	harness.Run(t, "verify", pod.root+archiveDir, "--public-key", publicKey).RequireExit(0)
	assert.FileExists(t, pod.root+"/var/lib/auditshipper/state.db")
}
