package kubernetes_test

import (
	"io/fs"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"
)

// object has the fields that the tests read, of a ConfigMap and of a StatefulSet.
type object struct {
	Kind     string
	Metadata struct{ Name string }
	Data     map[string]string
	Spec     struct {
		Replicas int
		Template struct{ Spec podSpec }
		Claims   []object `yaml:"volumeClaimTemplates"`
	}
}

type podSpec struct {
	Security   securityContext `yaml:"securityContext"`
	Containers []container
	Volumes    []volume
}

type securityContext struct {
	RunAsNonRoot bool                  `yaml:"runAsNonRoot"`
	Escalation   *bool                 `yaml:"allowPrivilegeEscalation"`
	Seccomp      struct{ Type string } `yaml:"seccompProfile"`
	Capabilities struct{ Add, Drop []string }
}

type container struct {
	Image    string
	Args     []string
	Security securityContext `yaml:"securityContext"`
	Ports    []struct {
		Name   string
		Number int `yaml:"containerPort"`
	}
	Mounts []struct {
		Name    string
		Path    string `yaml:"mountPath"`
		SubPath string `yaml:"subPath"`
	} `yaml:"volumeMounts"`
	Startup   probe `yaml:"startupProbe"`
	Liveness  probe `yaml:"livenessProbe"`
	Readiness probe `yaml:"readinessProbe"`
}

type probe struct {
	Get struct{ Path, Port string } `yaml:"httpGet"`
}

type volume struct {
	Name      string
	ConfigMap struct{ Name string } `yaml:"configMap"`
	Secret    *struct {
		Mode fs.FileMode `yaml:"defaultMode"`
	}
	EmptyDir *struct{} `yaml:"emptyDir"`
}

func objectsByKind(t *testing.T, manifests string) map[string]object {
	t.Helper()
	objects := map[string]object{}
	for document := range strings.SplitSeq(manifests, "\n---\n") {
		var o object
		require.NoError(t, yaml.Unmarshal([]byte(document), &o))
		require.NotContains(t, objects, o.Kind)
		objects[o.Kind] = o
	}
	return objects
}

// podOf returns the StatefulSet's pod, and its only container.
func podOf(t *testing.T, objects map[string]object) (podSpec, container) {
	t.Helper()
	pod := objects["StatefulSet"].Spec.Template.Spec
	require.Len(t, pod.Containers, 1)
	return pod, pod.Containers[0]
}
