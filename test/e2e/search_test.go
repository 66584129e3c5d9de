package e2e_test

import (
	"bufio"
	"crypto/rand"
	"encoding/csv"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit"
	"auditshipper/internal/platform/durable"
	"auditshipper/test/harness"
)

var searchDay = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)

// eventToFind is an event some time into searchDay, with further members as JSON text.
func eventToFind(tenant string, after time.Duration, members string) audit.Event {
	at := searchDay.Add(after)
	event := audit.Event{Tenant: tenant, Time: at, Record: fmt.Appendf(nil, `{"actionTime":%q,%s}`, at.Format(time.RFC3339Nano), members)}
	_, _ = rand.Read(event.ID[:])
	return event
}

func archiveToSearch(t *testing.T, events ...audit.Event) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "archive")
	require.NoError(t, writer.New(durable.OS{}, dir, nil, zap.NewNop()).Append(t.Context(), events))
	return dir
}

// mixedArchive holds events out of order. Their comments spell "abcde" in time order.
func mixedArchive(t *testing.T) string {
	t.Helper()
	return archiveToSearch(t,
		eventToFind("contoso", day, `"comment":"e","actionUser":"bo","product":"Opus"`),
		eventToFind("contoso", 2*time.Hour, `"comment":"c","actionUser":"s\u00f8ren","actionName":"Sign In"`),
		eventToFind("contoso", 2*time.Hour, `"comment":"d","actionUser":"bo","objectName":"Q1, Budget"`),
		eventToFind("contoso", time.Hour, `"comment":"a","actionUser":"bo","product":"AvePoint Online Services"`),
		eventToFind("fabrikam", time.Hour+time.Millisecond, `"comment":"b","actionUser":"Søren"`))
}

func commentsFound(t *testing.T, result harness.Result) (comments string) {
	t.Helper()
	for _, event := range harness.ParseEvents(t, []byte(result.Stdout)) {
		var fields audit.Fields
		fields.Read(event.Record)
		comments += string(fields.Text(audit.Comment))
	}
	return comments
}

func TestSearchFiltersAndSorts(t *testing.T) {
	t.Parallel()
	dir := mixedArchive(t)
	for want, flags := range map[string][]string{
		"abcde": nil,
		"cd":    {"--from", "2026-03-01T02:00:00Z", "--to", "2026-03-02"},
		"b":     {"--tenant", "Fabrikam"},
		"bc":    {"--user", "SØREN"},
		"ae":    {"--product", "portal", "--product", "opus"},
		"c":     {"--action", "sign in"},
		"d":     {"--text", "1, budg", "--user", "bo"},
	} {
		result := harness.Run(t, append([]string{"search", dir, "--json"}, flags...)...).RequireExit(0)
		assert.Equal(t, want, commentsFound(t, result), flags)
		assert.Empty(t, result.Stderr)
	}
	rows, err := csv.NewReader(strings.NewReader(harness.Run(t, "search", dir, "--output", "csv").RequireExit(0).Stdout)).ReadAll()
	require.NoError(t, err)
	require.Len(t, rows, 6)
	assert.Equal(t, []string{"2026-03-01T01:00:00.001Z", "fabrikam"}, rows[2][:2])
	assert.Regexp(t, `^TIME .*\n2026-03-02T00:00:00Z +contoso +bo +Opus .*\n$`, harness.Run(t, "search", dir, "--from", "2026-03-02").RequireExit(0).Stdout)

	nothing := harness.Run(t, "search", dir, "--user", "nobody").RequireExit(0)
	assert.Empty(t, nothing.Stdout)
	assert.Equal(t, "no event matches; events read: 5\n"+
		"--user wants the whole value; for a part of it, use --where 'actionUser=*nobody*'\n", nothing.Stderr)

	emptyRange := harness.Run(t, "search", dir, "--to", "2020-01-01", "--user", "bo").RequireExit(0)
	assert.Contains(t, emptyRange.Stderr, "no event matches; events read: 0\n")
	assert.NotContains(t, emptyRange.Stderr, "--user")
}

func TestSearchRefusesBadInput(t *testing.T) {
	t.Parallel()
	dir := mixedArchive(t)
	for _, c := range []struct {
		args []string
		code int
		says string
	}{
		{[]string{t.TempDir()}, 1, "not an archive"},
		{[]string{dir, "--tenant", "contso"}, 1, `the nearest is "contoso"`},
		{[]string{dir, "--user", ""}, 64, "--user is empty"},
		{[]string{dir, "--tenant", ""}, 64, "--tenant is empty"},
		{[]string{dir, "--ip", "203.0.113"}, 64, "203.0.113.0/24"},
		{[]string{dir, "--id", "96d6"}, 64, "32 hex digits"},
		{[]string{dir, "--where", "status"}, 64, "MEMBER=PATTERN"},
		{[]string{dir, "--where", "status=" + strings.Repeat("?", 70_000)}, 64, `???"… for "--where" flag: the pattern has 70000 characters`},
		{[]string{dir, "--count-by", ""}, 64, "--count-by is empty"},
		{[]string{dir, "--bom", "--json"}, 64, "--output csv"},
		{[]string{dir, "--output", "xml"}, 64, "table, jsonl and csv"},
		{[]string{dir, "--output", "csv", "--json"}, 64, "only one"},
		{[]string{dir, "--from", "1d", "--to", "2d"}, 64, "must lie before"},
	} {
		result := harness.Run(t, append([]string{"search"}, c.args...)...).RequireExit(c.code)
		assert.Contains(t, result.Stderr, c.says)
		assert.Empty(t, result.Stdout)
	}
}

func TestSearchGoesPastDamageAndStopsAtAnUnreadableFile(t *testing.T) {
	t.Parallel()
	dir := mixedArchive(t)
	file := filepath.Join(dir, "fabrikam/2026/03/2026-03-01.jsonl.zst")
	require.NoError(t, os.WriteFile(file, []byte("not zstd"), 0o600))
	result := harness.Run(t, "search", dir, "--json").RequireExit(1)
	assert.Equal(t, "acde", commentsFound(t, result))
	assert.Contains(t, result.Stderr, file+" is damaged")

	// A link to itself is unreadable even for root.
	month := filepath.Join(dir, "fabrikam/2026/04")
	require.NoError(t, os.Symlink(month, month))
	assert.Contains(t, harness.Run(t, "search", dir, "--from", "2026-04-01").RequireExit(1).Stderr, "cannot read the archive")
}

func TestOneDaySearchOfTenYearsTouchesNoOtherDay(t *testing.T) {
	t.Parallel()
	dir := archiveToSearch(t, eventToFind("contoso", time.Hour, `"comment":"a"`))
	// The month's other days are damaged, and no other month can be listed.
	for offset := -1825; offset < 1825; offset++ {
		date := searchDay.AddDate(0, 0, offset)
		month := filepath.Join(dir, "contoso", date.Format("2006/01"))
		if _, err := os.Lstat(month); err != nil {
			require.NoError(t, os.MkdirAll(filepath.Dir(month), 0o700))
			require.NoError(t, os.Symlink(month, month))
		} else if offset > 0 && offset < 31 {
			require.NoError(t, os.WriteFile(filepath.Join(month, date.Format(time.DateOnly)+".jsonl.zst"), []byte("not zstd"), 0o600))
		}
	}
	search := func(from, to string) harness.Result {
		return harness.Run(t, "search", dir, "--json", "--from", from, "--to", to)
	}
	result := search("2026-03-01", "2026-03-02").RequireExit(0)
	assert.Equal(t, "a", commentsFound(t, result))
	assert.Empty(t, result.Stderr)

	assert.Contains(t, search("2026-03-01", "2026-03-02T00:00:01Z").RequireExit(1).Stderr, "2026-03-02.jsonl.zst is damaged")
	assert.Contains(t, search("2026-02-28T23:59:59Z", "2026-03-02").RequireExit(1).Stderr, "cannot read the archive")
}

func TestSearchEndsQuietlyWhenItsPipeCloses(t *testing.T) {
	t.Parallel()
	events := make([]audit.Event, 2000)
	for i := range events {
		events[i] = eventToFind("contoso", time.Duration(i)*time.Second, `"comment":"`+strings.Repeat("x", 1000)+`"`)
	}
	dir := archiveToSearch(t, events...)
	// A search that went on would report this file.
	require.NoError(t, os.WriteFile(filepath.Join(dir, "contoso/2026/03/2026-03-02.jsonl.zst"), []byte("not zstd"), 0o600))
	reader, writer, err := os.Pipe()
	require.NoError(t, err)
	command := harness.Command(t, "search", dir, "--json")
	command.Stdout = writer
	process := harness.Launch(t, command)
	require.NoError(t, writer.Close())
	_, err = bufio.NewReader(reader).ReadString('\n')
	require.NoError(t, err)
	require.NoError(t, reader.Close())
	assert.Empty(t, process.Wait().RequireExit(0).Stderr)
}

func TestSearchOnATerminal(t *testing.T) {
	t.Parallel()
	dir := archiveToSearch(t, eventToFind("contoso", 0, "\"comment\":\"a\u009b\x7f\u202e\""))
	// shown has stderr on a terminal, and stdout where the function puts it.
	shown := func(stdout func(terminal *os.File) io.Writer) string {
		screen, terminal, err := pty.Open()
		require.NoError(t, err)
		defer screen.Close()
		command := harness.Command(t, "search", dir, "--json")
		command.Stdout, command.Stderr = stdout(terminal), terminal
		process := harness.Launch(t, command)
		require.NoError(t, terminal.Close())
		text, _ := io.ReadAll(screen) // A terminal ends with an error.
		process.Wait().RequireExit(0)
		return string(text)
	}
	file, err := os.Create(filepath.Join(t.TempDir(), "results"))
	require.NoError(t, err)
	defer file.Close()

	assert.Contains(t, shown(func(terminal *os.File) io.Writer { return terminal }), `"a\u009b\u007f\u202e"`)
	assert.Contains(t, shown(func(*os.File) io.Writer { return file }), "0% |", "the bar")
	assert.Empty(t, shown(func(*os.File) io.Writer { return &harness.Buffer{} }), "beside a pipe")
}
