package setting

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestRenewableFollowsItsOwnFiles(t *testing.T) {
	dir := t.TempDir()
	write := func(name, text string) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	write("outer", "one")
	write("inner", "a")
	require.NoError(t, syscall.Mkfifo(filepath.Join(dir, "pipe"), 0o600))
	go func() { _ = os.WriteFile(filepath.Join(dir, "pipe"), []byte("+piped"), 0o600) }()
	block, err := Parse(filepath.Join(dir, "c.yaml"), "{a_file: outer, b_file: inner, c_file: pipe}")
	require.NoError(t, err)
	outer := NewRenewable(block, func(b *Block) string {
		NewRenewable(b, func(b *Block) string { return string(b.Secret("b")) })
		return string(b.Secret("a") + b.Secret("c"))
	})
	require.NoError(t, block.Finish())
	first := outer.Current()

	write("inner", "b")
	same, err := outer.Renew(t.Context())
	require.NoError(t, err)
	assert.Same(t, first, same, "the file of a Renewable within is not its own")

	write("outer", "")
	same, err = outer.Renew(t.Context())
	require.ErrorContains(t, err, "line 1: a_file: the secret is empty")
	assert.Same(t, first, same, "a file that is half written replaces nothing")

	write("outer", "two")
	renewed, err := outer.Renew(t.Context())
	require.NoError(t, err)
	assert.Equal(t, []string{"one+piped", "two+piped"}, []string{*first, *renewed})
	assert.Same(t, renewed, outer.Current())
}
