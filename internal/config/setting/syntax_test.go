package setting

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const soundLines = `# A comment
text: "a"
items:
  - name: one
    note: first

  - name: two
    note: second
log:
  level: info
list: [a,
  b]
token: hunter2
`

func TestSyntaxErrorsNameTheirOwnLineAndCause(t *testing.T) {
	for _, c := range []struct {
		right, wrong string
		line         int
		says         string
	}{
		{"    note: second", "   note: second", 8, "begins with 3 spaces, and needs 4 to line up with line 7"},
		{"    note: second", "      note: second", 8, "begins with 6 spaces, and needs 4"},
		{"    note: first", "  note: first", 5, "begins with 2 spaces, and needs 4"},
		{"  - name: two", " - name: two", 7, "needs 2 to line up with line 4"},
		{"token:", " token:", 13, "needs 0"},
		{"    note: second", "\tnote: second", 8, "a tab"},
		{"  level", "\tlevel", 10, "a tab"},
		{"  - name: two", "  \t- name: two", 7, "a tab"},
		{`text: "a"`, "schedule: */5 * * * *  # often", 2, `put quotes around it: schedule: "*/5 * * * *"`},
		{"level: info", "sweep: {range: 7d, schedule: @daily}", 10, `schedule: "@daily"`},
		{"level: info", "path: {tenant}.jsonl", 10, `path: "{tenant}.jsonl"`},
		{"level: info", "path: %Y/a.jsonl", 10, `path: "%Y/a.jsonl"`},
		{"log:\n  level: info", "log:\n  - {name: a, path: out/{tenant}-%Y.log, b: c}", 10, `path: "out/{tenant}-%Y.log"`},
		{"log:\n  level: info", "log: {token: ${HEC_TOKEN}}", 9, `token: "${HEC_TOKEN}"`},
		{"log:\n  level: info", "log: {token: ${hunter2}}", 9, `token: '…'`},
		{"hunter2", "@hunter2", 13, `token: '…'`},
		{"hunter2", "hunter2: *hunter2", 13, `token: '…'`},
		{"level: info", `path: "C:\Users\ann"`, 10, "use single quotes"},
		{"note: first", `note: "first`, 5, "a quote opens here"},
		{`"a"` + "\nitems:\n  - name: one", `"a` + "\nitems:\n  - name: \"one\"", 2, "a quote opens here"},
		{"name: two", "name:two", 7, "a colon and a space"},
		{"note: second", "note=second", 8, "a colon and a space"},
		{"token: hunter2", "token hunter2", 13, "a colon and a space"},
		{"# A comment", "```yaml", 1, "a Markdown fence"},
		{"log:", "log", 9, "a colon and a space"},
		{"level: info", "level: {a: b", 10, "close each {"},
		{"  b]", "  ${B}]", 12, "put quotes around ${NAME}"},
	} {
		_, err := readAll(t, strings.Replace(soundLines, c.right, c.wrong, 1))
		if assert.ErrorContains(t, err, fmt.Sprintf("line %d: ", c.line), c.wrong) {
			assert.ErrorContains(t, err, c.says, c.wrong)
			assert.NotContains(t, err.Error(), "hunter2")
		}
	}
}

func TestSpacesFromAWebPageAreRead(t *testing.T) {
	want, err := readAll(t, soundLines)
	require.NoError(t, err)
	for _, space := range []string{"\u00a0", "\u202f", "\u3000", " \u200b"} {
		got, err := readAll(t, strings.ReplaceAll(soundLines, " ", space))
		require.NoError(t, err, "%+q", space)
		assert.Equal(t, want, got)
	}
	got, err := readAll(t, "text: a\u00a0b\u00a0\ntoken: 'a:\u00a0b'")
	require.NoError(t, err)
	assert.Equal(t, []string{"a\u00a0b", "a:\u00a0b"}, []string{got["text"], got["token"]}, "within a value they stay")
}

func TestAKeyAtTheWrongDepthIsNamedAsThat(t *testing.T) {
	_, err := readAll(t, strings.Replace(soundLines, "    note: second", "note: second", 1))
	assert.ErrorContains(t, err, "indent it as the keys of items[1] are")
}

func TestOnlyANameThatLooksLikeOneIsPrinted(t *testing.T) {
	for name, isPrinted := range map[string]bool{
		"AOS_UNSET": true, "M365_SECRET_2": true, "K8S_UNSET": true, "aos_unset": true,
		"q7Lm0PzzR4tYb1": false, "A1B2C3D4E5F6": false, "swordfish": false, "Tr0ub4dor_3": false, "f3a9_77c1e0": false,
	} {
		_, err := readAll(t, "token: ${"+name+"}")
		require.ErrorContains(t, err, "not set")
		assert.Equal(t, isPrinted, strings.Contains(err.Error(), name), name)
	}
}
