package durable

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func draftAndFinal(t *testing.T) (draft, final string) {
	dir := t.TempDir()
	draft, final = filepath.Join(dir, "draft"), filepath.Join(dir, "final")
	require.NoError(t, os.WriteFile(draft, []byte("new"), 0o600))
	require.NoError(t, os.WriteFile(final, []byte("old"), 0o600))
	return draft, final
}

func textOf(t *testing.T, path string) string {
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(content)
}

func TestRenameIfFreeLeavesATakenName(t *testing.T) {
	draft, final := draftAndFinal(t)

	require.ErrorIs(t, RenameIfFree(draft, final), fs.ErrExist)
	assert.Equal(t, "old", textOf(t, final))

	require.NoError(t, os.Remove(final))
	require.NoError(t, RenameIfFree(draft, final))
	assert.Equal(t, "new", textOf(t, final))
}

func TestRenameOverReplacesTheFileThatPasses(t *testing.T) {
	draft, final := draftAndFinal(t)

	require.NoError(t, RenameOver(draft, final, func(string) error { return nil }))

	assert.Equal(t, "new", textOf(t, final))
	assert.NoFileExists(t, draft)
}

func TestRenameOverLeavesAFileThatComesAfterTheCheck(t *testing.T) {
	if errors.Is(exchange(draftAndFinal(t)), errors.ErrUnsupported) {
		t.Skip("this file system cannot exchange two files")
	}
	draft, final := draftAndFinal(t)
	foreign := errors.New("foreign")

	err := RenameOver(draft, final, func(path string) error {
		if textOf(t, path) != "old" {
			return foreign
		}
		return os.WriteFile(final, []byte("theirs"), 0o600)
	})

	require.ErrorIs(t, err, foreign)
	assert.Equal(t, "theirs", textOf(t, final))
}
