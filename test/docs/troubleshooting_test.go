package docs_test

import (
	"io/fs"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// A user searches the page for the words on the screen.
func TestTroubleshootingQuotesOnlyWhatTheProgramSays(t *testing.T) {
	var program strings.Builder
	for _, top := range []string{"cmd", "internal"} {
		require.NoError(t, fs.WalkDir(checkout, top, func(name string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
				return err
			}
			source, err := fs.ReadFile(checkout, name)
			program.Write(source)
			return err
		}))
	}
	page, err := fs.ReadFile(checkout, "docs/guides/troubleshooting.md")
	require.NoError(t, err)

	quotes := regexp.MustCompile(`"([^"\n]+)"`).FindAllStringSubmatch(string(page), -1)
	require.NotEmpty(t, quotes)
	for _, quote := range quotes {
		if !strings.Contains(program.String(), quote[1]) {
			t.Errorf("no message says %s", quote[0])
		}
	}
}
