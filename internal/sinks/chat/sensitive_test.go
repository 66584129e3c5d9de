package chat

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"auditshipper/internal/audit/match"
)

// detection is all that our rules use. A rule that uses more fails to decode, and needs a new selector.
type detection struct {
	Action struct {
		ActionName []string `yaml:"actionName"`
	}
	Failure struct {
		StatusContains []string `yaml:"status|contains"`
	}
	Condition string
}

func detectionsIn(t *testing.T, path string) (found []detection) {
	file, err := os.Open(path)
	require.NoError(t, err)
	defer file.Close()
	decoder := yaml.NewDecoder(file)
	decoder.KnownFields(true)
	for {
		var rule struct {
			Detection *detection
			Rest      map[string]yaml.Node `yaml:",inline"`
		}
		err := decoder.Decode(&rule)
		if errors.Is(err, io.EOF) {
			return found
		}
		require.NoError(t, err, path)
		if rule.Detection != nil {
			found = append(found, *rule.Detection)
		}
	}
}

func TestTheSensitiveActionsAreThoseOfTheSigmaRules(t *testing.T) {
	paths, err := filepath.Glob("../../../deploy/sigma/*/avepoint_*.yml")
	require.NoError(t, err)
	var always, ifFailed, failures []string
	for _, path := range paths {
		for _, rule := range detectionsIn(t, path) {
			if rule.Condition == "action" {
				always = append(always, rule.Action.ActionName...)
				continue
			}
			require.Equal(t, "action and failure", rule.Condition, path)
			ifFailed = append(ifFailed, rule.Action.ActionName...)
			for _, part := range rule.Failure.StatusContains {
				failures = append(failures, "*"+part+"*")
			}
		}
	}
	inLowerCase := func(names []string) []string { // Both Sigma and selectors ignore case.
		lower := strings.Split(strings.ToLower(strings.Join(names, "\n")), "\n")
		return slices.Compact(slices.Sorted(slices.Values(lower)))
	}
	assert.Equal(t, inLowerCase(always), inLowerCase(sensitiveActions))
	assert.ElementsMatch(t, ifFailed, signInActions)
	assert.ElementsMatch(t, failures, failedStatuses)
}

func TestASignInIsSensitiveOnlyIfItFails(t *testing.T) {
	selection := match.Selection{Include: sensitiveSelectors()}
	for _, c := range []struct {
		action, status string
		want           bool
	}{{"SignIn", "Access denied", true}, {"Sign In", "Successfully", false}, {"DELETE BACKUP", "", true}, {"View File", "Failed", false}} {
		var event match.Candidate
		event.Reset(eventAt(0, map[string]string{"actionName": c.action, "status": c.status}))
		assert.Equal(t, c.want, selection.Passes(&event), c)
	}
}
