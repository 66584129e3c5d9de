package e2e_test

import (
	"io"
	"strings"
	"testing"

	"github.com/creack/pty"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestVersion(t *testing.T) {
	t.Parallel()
	assert.Regexp(t, `^auditshipper \S+`, harness.Run(t, "version").RequireExit(0).Stdout)
}

func TestHelpListsTheCommandsAndShowsExamples(t *testing.T) {
	t.Parallel()
	overview := harness.Run(t, "--help").RequireExit(0).Stdout
	for _, command := range []string{"run", "once", "backfill", "demo", "version"} {
		assert.Regexp(t, `(?m)^\s+`+command+`\s`, overview)
		assert.Regexp(t, `(?s)Examples:.*auditshipper `+command, harness.Run(t, command, "--help").RequireExit(0).Stdout)
	}
}

func TestWrongUsageExits64(t *testing.T) {
	t.Parallel()
	type usage struct {
		args []string
		hint string
	}
	inParallel(t, map[string]usage{
		"unknown command": {[]string{"onse"}, "onse"},
		"unknown flag":    {[]string{"once", "--swep"}, "--swep"},
		"extra argument":  {[]string{"once", "now"}, "now"},
		"no range":        {[]string{"backfill"}, "from"},
		"ambiguous date":  {[]string{"backfill", "--from", "03/04/2026"}, `\d{4}-\d\d-\d\d|YYYY-MM-DD`},
		"reversed range":  {[]string{"backfill", "--from", "1d", "--to", "2d"}, "--to"},
		"unknown tenant":  {[]string{"backfill", "--from", "1d", "--tenant", "fabrikam"}, "fabrikam"},
	}, func(t *testing.T, c usage) {
		rig := harness.New(t, simulator.Behaviour{})

		result := rig.Run(c.args...).RequireExit(64)

		assert.Regexp(t, c.hint, result.Stderr)
		assert.Empty(t, result.Stdout)
		assert.Zero(t, rig.API.RequestCount(simulator.TokenService))
	})
}

func TestWrongArgumentsAreAnsweredWithWhatIsNeededAndAnExample(t *testing.T) {
	t.Parallel()
	for line, says := range map[string]string{
		"search":             "search needs DIR (the folder of an archive or an export)",
		"search a b":         `search takes only DIR (the folder of an archive or an export), but also got "b"`,
		"verify":             "verify needs DIR or URL (",
		"replay":             "replay needs DIR (",
		"restore":            ") and DIR (a new or empty folder)",
		"export a":           "export needs OUT (",
		"export a b":         "export needs --from TIME, --tenant NAME and --to TIME",
		"forget-sink":        "forget-sink needs NAME (",
		"forget-tenant":      "forget-tenant needs NAME (",
		"man":                "man needs FOLDER (",
		"status contoso":     `status takes only flags, but got the argument "contoso"`,
		"completion bash x":  "completion bash takes only flags",
		"dead-letters":       "dead-letters needs one of the commands drop, list and retry",
		"dead-letters lst":   `dead-letters has no command "lst"; the nearest is "list"`,
		"dead-letters purge": "choose from drop, list, retry",
		"dead-letters drop":  "dead-letters drop needs --sink NAME",
	} {
		args := strings.Fields(line)

		message := harness.Run(t, args...).RequireExit(64).Stderr

		assert.Contains(t, message, says)
		assert.Contains(t, message, "For example:\n  auditshipper "+args[0])
	}
	assert.Contains(t, harness.Run(t, "accept").RequireExit(1).Stderr, "accept needs --tenant NAME or --sink NAME. For example:")
	assert.Contains(t, harness.Run(t, "completion", "bash").RequireExit(0).Stdout, "bash completion")
}

func TestOnlyACloseCommandIsSuggested(t *testing.T) {
	t.Parallel()
	assert.Contains(t, harness.Run(t, "stauts").RequireExit(64).Stderr, `the nearest command is "status"`)
	assert.NotContains(t, harness.Run(t, "start").RequireExit(64).Stderr, "status")
}

func TestOnceAndBackfillEndWithASummary(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string][]string{"once": {"once"}, "backfill": {"backfill", "--from", "21d"}}, func(t *testing.T, args []string) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.Populate(1, 73)

		result := rig.Run(args...).RequireExit(0)

		for _, want := range []string{`contoso.*\b73\b`, `local.*\b73\b`, `(?i)fetched`, `(?i)new`, `(?i)delivered`} {
			assert.Regexp(t, want, result.Stdout)
		}
		assert.NotContains(t, result.Output(), "\r", "a progress bar without a terminal")
	})
}

func TestBackfillCollectsOnlyItsRange(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	from, to := rig.Ago(100*day), rig.Ago(80*day)
	inside := append(simulator.Generate(2, 100, from, to), recordAt(from, "first moment"))
	rig.API.Add(inside...)
	rig.API.Add(recordAt(from.Add(-2*margin), "too early"), recordAt(to.Add(2*margin), "too late"))

	rig.Backfill(from, to)

	rig.RequireShipped(inside...)
}

func TestBackfillShowsAProgressBarOnATerminal(t *testing.T) {
	t.Parallel()
	screen, terminal, err := pty.Open()
	require.NoError(t, err)
	t.Cleanup(func() { _ = screen.Close() })
	require.NoError(t, pty.Setsize(screen, &pty.Winsize{Rows: 24, Cols: 100}))
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Log.Level = ""
	rig.Populate(3, 200)
	command := rig.Command("backfill", "--json", "--from", "21d")
	command.Stderr = terminal

	process := rig.Launch(command)
	require.NoError(t, terminal.Close())
	shown := make(chan []byte, 1)
	go func() {
		text, _ := io.ReadAll(screen) // A terminal ends with an error.
		shown <- text
	}()

	assert.Equal(t, 200, process.Wait().RequireExit(0).Summary().New())
	assert.Regexp(t, `\r[^\n]*\d+%`, string(<-shown))
	rig.RequireAllShipped()
}
