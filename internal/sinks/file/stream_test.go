package file

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestPipe(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "pipe")
	require.NoError(t, syscall.Mkfifo(path, 0o600))
	opened := openConfigured(t, dir, "{path: pipe, format: raw}")
	require.ErrorContains(t, opened.Write(t.Context(), batchOf(0, 1)), "start its reader")

	reader, err := os.OpenFile(path, os.O_RDWR, 0)
	require.NoError(t, err)
	defer release(reader)
	require.NoError(t, opened.Write(t.Context(), batchOf(0, 2)))
	got := make([]byte, len(lines(0, 2)))
	_, err = io.ReadFull(reader, got)
	require.NoError(t, err)
	assert.Equal(t, lines(0, 2), string(got))

	// The reader stalls after one byte, with far more to come than a pipe holds.
	ctx, cancel := context.WithCancel(t.Context())
	go func() { _, _ = reader.Read(make([]byte, 1)); cancel() }()
	assert.ErrorIs(t, opened.Write(ctx, batchOf(0, 20_000)), context.Canceled)
}
