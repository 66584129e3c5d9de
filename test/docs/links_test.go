package docs_test

import (
	"os"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/test/docs"
)

var checkout = os.DirFS("../..")

func TestEveryLinkHolds(t *testing.T) {
	faults, err := docs.Faults(checkout)
	require.NoError(t, err)
	assert.Empty(t, faults)
}

func TestFaultsAreFound(t *testing.T) {
	faults, err := docs.Faults(fstest.MapFS{
		"README.md":     {Data: []byte("[a](docs/a.md#the-tls-key) [web](https://example.com) `[code](none.md)` [gone](docs/gone.md)")},
		"docs/a.md":     {Data: []byte("## The `tls` key\n[up](../README.md) [out](../../x) [here](#comment)\n```sh\n# comment\n[code](none.md)\n```\n")},
		"docs/alone.md": {},
	})
	require.NoError(t, err)
	assert.Equal(t, []string{
		"README.md: docs/gone.md leads nowhere",
		"docs/a.md: ../../x leads nowhere",
		"docs/a.md: #comment leads nowhere",
		"docs/alone.md: no link leads here from README.md",
	}, faults)
}
