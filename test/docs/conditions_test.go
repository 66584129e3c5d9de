package docs_test

import (
	"io/fs"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheReferenceListsEveryCondition(t *testing.T) {
	source, err := fs.ReadFile(checkout, "internal/condition/condition.go")
	require.NoError(t, err)
	page, err := fs.ReadFile(checkout, "docs/reference/conditions.md")
	require.NoError(t, err)

	codes := regexp.MustCompile(`Code = "(\w+)"`).FindAllSubmatch(source, -1)
	require.NotEmpty(t, codes)
	for _, code := range codes {
		assert.Contains(t, string(page), "\n| `"+string(code[1])+"` |")
	}
}
