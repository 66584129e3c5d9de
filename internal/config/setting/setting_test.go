package setting

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// readAll asks for a key of each kind, and returns the values as text.
func readAll(t *testing.T, text string) (map[string]string, error) {
	dir := t.TempDir()
	for name, content := range map[string]string{"windows": "\ufeffhunter2\r\n", "blank": "\n", "latin1": "hunter2\xe9"} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	b, err := Parse(filepath.Join(dir, "c.yaml"), text)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, item := range b.Blocks("items") {
		names = append(names, item.Required("name", "a name")+"/"+item.String("note", ""))
	}
	return map[string]string{
		"text":  b.String("text", "fallback"),
		"list":  strings.Join(b.Strings("list"), "|"),
		"flag":  fmt.Sprint(b.Bool("flag", false)),
		"count": fmt.Sprint(b.Int("count", 4, 1, 64)),
		"size":  fmt.Sprint(b.Size("size", 1)),
		"path":  strings.Replace(filepath.ToSlash(b.Path("path", "")), filepath.ToSlash(dir), "DIR", 1),
		"url":   fmt.Sprint(b.URL("url", "https")),
		"token": string(b.Secret("token")),
		"level": b.Block("log").Choice("level", "info", "debug", "info"),
		"items": strings.Join(names, "|"),
	}, b.Finish()
}

func TestValues(t *testing.T) {
	t.Setenv("SETTING_TEST", "a: ${B} #c")
	for _, c := range []struct{ yaml, key, want string }{
		{"", "text", "fallback"},
		{"text: ~", "text", "fallback"},
		{"---\ntext: 007\n---\n", "text", "007"},
		{"text: <${SETTING_TEST}>", "text", "<a: ${B} #c>"},
		{"text: $${SETTING_TEST} $A $$ $", "text", "${SETTING_TEST} $A $$ $"},
		{"list: one", "list", "one"},
		{"list: [NO, ' 1.0 ']", "list", "NO|1.0"},
		{"flag: Yes", "flag", "true"},
		{"count: 010", "count", "10"},
		{"size: 1.5GiB", "size", "1610612736"},
		{"path: a/../b", "path", "DIR/b"},
		{"url: HTTPS://a.example:65535/b", "url", "https://a.example:65535/b"},
		{"token: ' a '", "token", " a "},
		{"token_file: windows", "token", "hunter2"},
		{"log: {level: DEBUG}", "level", "debug"},
		{"items: [&a {name: a, note: n}, {<<: *a, name: b}]", "items", "a/n|b/n"},
		{"items: [&a {<<: *a, name: a}]", "items", "a/"},
	} {
		values, err := readAll(t, c.yaml)
		require.NoError(t, err, c.yaml)
		assert.Equal(t, c.want, values[c.key], c.yaml)
	}
}

func TestMistakesAreNamedOnceAndQuoteNoSecret(t *testing.T) {
	for text, want := range map[string]string{
		"- a":                                    "line 1: the file must hold keys and values",
		"text: a\n---\ntext: b":                  "line 3: a second YAML document",
		"text: a\ntext: b":                       "line 2: text: already set on line 1",
		"\nlog: {levle: info}":                   `line 2: log.levle: unknown key; the nearest is "level"`,
		"log: {level: debg}":                     `the nearest is "debug"`,
		"log: debug":                             "log: must hold keys and values",
		"<<: a":                                  "must name an anchor",
		"items: {name: a}":                       "items: must be a list",
		"items: [{note: a}]":                     "items[0].name: missing; set it to a name",
		"text: [a]":                              "must be a single value",
		"text: ${SETTING_UNSET}":                 "SETTING_UNSET is not set",
		"flag: maybe":                            "neither true nor false",
		"count: 65":                              "from 1 to 64",
		"size: 1,5GiB":                           "not a size",
		"size: 0":                                "not a size",
		"size: 9EiB":                             "not a size",
		"url: http://u:hunter2@a.example":        "write a host after https://",
		"url: 'https://:1'":                      "write a host after https://",
		"url: https://u:hunter2@a.example:65536": "port",
		"token: ${hunter2":                       "write $${ for a literal",
		"token: *hunter2":                        "put quotes around",
		"token: !hunter2":                        "put quotes around",
		"{token:hunter2}":                        "token: put a colon and a space",
		"token: ''":                              "the secret is empty",
		"token: hunter2\ntoken_file: windows":    "keep one of the two",
		"token_file: blank":                      "token_file: the secret is empty",
		"token_file: latin1":                     "save the file as UTF-8",
		"token_file: absent":                     "name a file that this user can read",
	} {
		_, err := readAll(t, text)
		var mistakes *Error
		if assert.ErrorAs(t, err, &mistakes, text) {
			assert.Len(t, mistakes.Problems, 1, text)
			assert.ErrorContains(t, err, want, text)
			assert.NotContains(t, err.Error(), "hunter2")
		}
	}
}

func TestManyMistakesComeInOrderAndAreCapped(t *testing.T) {
	_, err := readAll(t, "unknown: 1\ncount: 0\n"+strings.Repeat("text: a\n", 24))
	var mistakes *Error
	require.ErrorAs(t, err, &mistakes)
	require.Len(t, mistakes.Problems, 21)
	assert.Contains(t, mistakes.Problems[0], "line 1: unknown")
	assert.Contains(t, mistakes.Problems[1], "line 2: count")
	assert.Contains(t, mistakes.Problems[20], "and 5 more")
}

func TestDecodeText(t *testing.T) {
	for _, content := range []string{
		"aé\n", "aé\r", "\ufeffaé\r\n",
		"\xff\xfea\x00\xe9\x00\n\x00", "a\x00\xe9\x00\n\x00", "\xfe\xff\x00a\x00\xe9\x00\n", "\x00a\x00\xe9\x00\n",
	} {
		text, err := DecodeText([]byte(content))
		require.NoError(t, err)
		assert.Equal(t, "aé\n", text, "%q", content)
	}
	for _, content := range []string{"a\n\xe9", "\ufeffa\n\xe9", "a\nb\x00"} {
		_, err := DecodeText([]byte(content))
		assert.ErrorContains(t, err, "line 2 is neither", "%q", content)
	}
}

func TestReadRefusesAMissingOrHugeFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "c.yaml")
	_, err := Read(path)
	assert.ErrorContains(t, err, "--config FILE")
	require.NoError(t, os.WriteFile(path, make([]byte, 16<<20+1), 0o600))
	_, err = Read(path)
	assert.ErrorContains(t, err, "larger than 16 MiB")
}
