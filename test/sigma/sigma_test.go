package sigma_test

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/sinks/sentinel/sentineltest"
	"auditshipper/test/harness"
	"auditshipper/test/sigma"
)

func TestSigmaFindsNoFault(t *testing.T) {
	t.Parallel()
	_, texts := sigma.Rules(t)
	for _, text := range texts {
		assert.Contains(t, text, "\nstatus: experimental\n", "the names of actions are not proven")
	}
	// The two validators that are left out would go to the internet.
	report := sigma.Run(t, "", "check", "--fail-on-issues", "-x", "attacktag", "-x", "d3_fendtag", sigma.Dir+"/rules", sigma.Dir+"/bursts")
	assert.Contains(t, report, "0 errors, 0 condition errors and 0 issues")
}

func TestSplunksQueriesUseOurFields(t *testing.T) {
	t.Parallel()
	for name, query := range sigma.Queries(t, "splunk", "splunk") {
		assert.Regexp(t, `^sourcetype="avepoint:audit" record\.actionName IN \("`, query, name)
	}
}

func TestBurstsCountDistinctIDs(t *testing.T) {
	harness.Slow(t)
	t.Parallel()
	for target, c := range map[string]struct{ pipeline, count string }{
		"splunk": {"splunk", `dc\(id\) as value_count by _time tenant record\.(?:actionUser|clientIP)\s+\| search value_count >= (\d+)`},
		"esql":   {"ecs", `count_distinct\(event\.id\) by timebucket, avepoint\.tenant, (?:user\.name|source\.ip)\s+\| where value_count >= (\d+)`},
	} {
		queries := sigma.Run(t, "", "convert", "-t", target, "-p", sigma.Dir+"/pipelines/"+c.pipeline+".yml", sigma.Dir+"/bursts")
		var thresholds []string
		for _, found := range regexp.MustCompile(c.count).FindAllStringSubmatch(queries, -1) {
			thresholds = append(thresholds, found[1])
		}
		assert.ElementsMatch(t, []string{"10", "3", "10"}, thresholds, "an account is locked before its fifth failed sign-in:\n%s", queries)
	}
}

func TestKQLFitsTheTable(t *testing.T) {
	harness.Slow(t)
	t.Parallel()
	wrong := []string{"AvePointAudit_CL | where actionName == 'x'", "AvePointAudit_CL | where"}
	queries := append(queriesInTheManual(t), wrong...)
	for name, query := range sigma.Queries(t, "kusto", "sentinel") {
		assert.Regexp(t, `^AvePointAudit_CL\n\| where \(?ActionName in~ `, query, name)
		queries = append(queries, query)
	}

	for i, complaints := range checkKQL(t, queries) {
		isWrong := queries[i] == wrong[0] || queries[i] == wrong[1]
		assert.Equal(t, isWrong, len(complaints) > 0, "%s\n%q", queries[i], complaints)
	}
}

// queriesInTheManual takes the fenced ones, and those within a line.
func queriesInTheManual(t *testing.T) (queries []string) {
	query := regexp.MustCompile("(?s)```kusto\n(.*?)```|`(AvePointAudit_CL \\|[^`]*)`")
	require.NoError(t, filepath.WalkDir("../../docs", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		page, err := os.ReadFile(path)
		for _, match := range query.FindAllStringSubmatch(string(page), -1) {
			queries = append(queries, match[1]+match[2])
		}
		return err
	}))
	require.NotEmpty(t, queries)
	return queries
}

func checkKQL(t *testing.T, queries []string) (complaints [][]string) {
	table, _ := sentineltest.ReadTemplate(t, "../../deploy/sentinel/template.json")
	input, err := json.Marshal(struct {
		Table   string                `json:"table"`
		Columns []sentineltest.Column `json:"columns"`
		Queries []string              `json:"queries"`
	}{table.Properties.Schema.Name, table.Properties.Schema.Columns, queries})
	require.NoError(t, err)
	var stderr bytes.Buffer
	command := exec.Command("node", "check-kql.js")
	command.Env = append(os.Environ(), "NODE_PATH="+filepath.Join(sigma.Tools(t), "node_modules"))
	command.Stdin, command.Stderr = bytes.NewReader(input), &stderr
	output, err := command.Output()
	require.NoError(t, err, "%s", &stderr)
	require.NoError(t, json.Unmarshal(output, &complaints))
	require.Len(t, complaints, len(queries))
	return complaints
}
