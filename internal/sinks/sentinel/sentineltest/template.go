package sentineltest

import (
	"encoding/json"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

// Column is a column of a table or a stream.
type Column struct{ Name, Type string }

// Resource holds what the tests read of a table or a data collection rule.
type Resource struct {
	Type, Kind string
	Properties struct {
		Schema struct {
			Name    string
			Columns []Column
		}
		StreamDeclarations map[string]struct{ Columns []Column }
		DataFlows          []struct {
			Streams                    []string
			TransformKQL, OutputStream string
		}
	}
}

// ReadTemplate returns the table and the rule of an ARM template.
func ReadTemplate(t testing.TB, path string) (table, rule Resource) {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	var template struct{ Resources []Resource }
	require.NoError(t, json.Unmarshal(text, &template))
	byType := map[string]Resource{}
	for _, resource := range template.Resources {
		byType[resource.Type] = resource
	}
	return byType["Microsoft.OperationalInsights/workspaces/tables"], byType["Microsoft.Insights/dataCollectionRules"]
}
