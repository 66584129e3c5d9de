package e2e_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"auditshipper/internal/audit"
	"auditshipper/test/harness"
)

func TestFailedSignInsForEachAddress(t *testing.T) {
	t.Parallel()
	events := []audit.Event{
		eventToFind("contoso", 1*time.Hour, `"comment":"a","actionName":"Sign In","status":"Failed","clientIP":"198.51.100.1"`),
		eventToFind("contoso", 2*time.Hour, `"comment":"b","actionName":"SignIn","status":"Failed","clientIP":"203.0.113.7:4000"`),
		eventToFind("contoso", 3*time.Hour, `"comment":"c","actionName":"Sign In","status":"Successful","clientIP":"203.0.113.8"`),
		eventToFind("fabrikam", day, `"comment":"d","actionName":"Sign In","status":"failed","clientIP":"::ffff:cb00:7107"`),
	}
	dir := archiveToSearch(t, events...)
	search := func(flags ...string) harness.Result {
		return harness.Run(t, append([]string{"search", dir}, flags...)...).RequireExit(0)
	}

	assert.Equal(t, "COUNT  ADDRESS       FIRST                 LAST\n"+
		"2      203.0.113.7   2026-03-01T02:00:00Z  2026-03-02T00:00:00Z\n"+
		"1      198.51.100.1  2026-03-01T01:00:00Z  2026-03-01T01:00:00Z\n",
		search("--where", "actionName=sign*in", "--where", "status=fail*", "--count-by", "address").Stdout)
	assert.Equal(t, "\ufeff\"tenant\",\"day\",count,first,last\n"+
		"\"contoso\",\"2026-03-01\",3,2026-03-01T01:00:00Z,2026-03-01T03:00:00Z\n"+
		"\"fabrikam\",\"2026-03-02\",1,2026-03-02T00:00:00Z,2026-03-02T00:00:00Z\n",
		search("--count-by", "tenant,day", "--output", "csv", "--bom").Stdout)
	assert.Equal(t, "bcd", commentsFound(t, search("--json", "--ip", "203.0.113.0/24")))
	assert.Equal(t, "ac", commentsFound(t, search("--json", "--id", events[0].ID.String(), "--id", strings.ToUpper(events[2].ID.String()[:8]))))
	assert.Contains(t, search("--where", "stauts!=x").Stderr, "did you mean status?")
	assert.Empty(t, search("--where", "newMember!=x", "--count-by", "day,hour,tenant,address").Stderr)
}

func TestSixMinutesAreNotTakenForMonthsInSilence(t *testing.T) {
	t.Parallel()
	dir := mixedArchive(t)
	stderr := func(from string) string { return harness.Run(t, "search", dir, "--from", from).RequireExit(0).Stderr }

	assert.Regexp(t, `^warning: --from: 6m is 6 minutes; write 6mo .*\nrange: from 20\S+Z until the end\n`, stderr("6m"))
	assert.Regexp(t, `^range: from 20`, stderr("6mo"))
}
