package docs_test

import (
	"io/fs"
	"path"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"auditshipper/test/docs"
)

func TestEveryPageThatTheCodeNamesExists(t *testing.T) {
	mention := regexp.MustCompile(`\b(docs/[\w/-]+\.md)(?:#([\w-]+))?`)
	for _, top := range []string{"cmd", "internal", "deploy", "test", "config.example.yaml"} {
		require.NoError(t, fs.WalkDir(checkout, top, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() || path.Dir(name) == "test/docs" {
				return err
			}
			content, err := fs.ReadFile(checkout, name)
			for _, match := range mention.FindAllStringSubmatch(string(content), -1) {
				if !docs.Exists(checkout, match[1], match[2]) {
					t.Errorf("%s names %s, which does not exist", name, match[0])
				}
			}
			return err
		}))
	}
}
