package kubernetes_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// validate counts the objects that pass, since kubernetes-validate exits with 0 on a kind that it does not know.
func validate(t *testing.T, manifests string) (valid bool, report string) {
	t.Helper()
	result := tool(t, "kubernetes-validate", "--strict", write(t, t.TempDir(), "all.yaml", manifests))
	passed := strings.Count(result.Output(), " passed for resource ")
	return result.Code == 0 && passed == len(objectsByKind(t, manifests)), result.Output()
}

func TestTheBaseIsValidAndABadCopyIsNot(t *testing.T) {
	t.Parallel()
	manifests := buildBase(t)
	valid, report := validate(t, manifests)
	assert.True(t, valid, report)

	for right, wrong := range map[string]string{"readOnlyRootFilesystem": "readOnlyRoot", "apps/v1": "apps/v9"} {
		valid, report = validate(t, replace(t, manifests, right, wrong))
		assert.False(t, valid, report)
		assert.Contains(t, report, wrong)
	}
}

// A schema cannot tell these, and only an API server applies the whole of the restricted level.
func TestOnePodRunsWithWhatTheRestrictedLevelRequires(t *testing.T) {
	t.Parallel()
	objects := objectsByKind(t, buildBase(t))
	pod, daemon := podOf(t, objects)
	assert.Equal(t, 1, objects["StatefulSet"].Spec.Replicas)
	assert.True(t, pod.Security.RunAsNonRoot)
	assert.Equal(t, "RuntimeDefault", pod.Security.Seccomp.Type)
	assert.Equal(t, new(false), daemon.Security.Escalation)
	assert.Equal(t, []string{"ALL"}, daemon.Security.Capabilities.Drop)
	assert.Empty(t, daemon.Security.Capabilities.Add)
}

func TestTheGuidesOverlayReplacesThePodWhenTheConfigChanges(t *testing.T) {
	t.Parallel()
	guide, err := os.ReadFile("../../docs/guides/containers.md")
	require.NoError(t, err)
	example := regexp.MustCompile("(?s)`kustomization.yaml`:\n\n```yaml\n(.+?)```").FindSubmatch(guide)
	require.NotNil(t, example)
	dir := t.TempDir()
	copyBase(t, dir)
	overlay := dir + "/overlay"
	require.NoError(t, os.Mkdir(overlay, 0o700))
	write(t, overlay, "kustomization.yaml", string(example[1]))

	var pods []podSpec
	for _, config := range []string{"schedule: '@hourly'\n", "schedule: '@daily'\n"} {
		write(t, overlay, "config.yaml", config)
		manifests := build(t, overlay)
		valid, report := validate(t, manifests)
		assert.True(t, valid, report)
		objects := objectsByKind(t, manifests)
		assert.Equal(t, map[string]string{"config.yaml": config}, objects["ConfigMap"].Data)
		pod, daemon := podOf(t, objects)
		assert.Equal(t, "registry.example.com/auditshipper:1.2.3", daemon.Image)
		pods = append(pods, pod)
	}
	assert.NotEqual(t, pods[0], pods[1])
}
