package file

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/sinks"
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
	written := make(chan error)
	go func() { written <- opened.Write(t.Context(), batchOf(0, 2)) }()
	got := make([]byte, len(lines(0, 2)))
	_, err = io.ReadFull(reader, got)
	require.NoError(t, err)
	assert.Equal(t, lines(0, 2), string(got))
	require.NoError(t, <-written)

	// The reader stalls after one byte, with far more to come than a pipe holds.
	ctx, cancel := context.WithCancel(t.Context())
	go func() { _, _ = reader.Read(make([]byte, 1)); cancel() }()
	assert.ErrorIs(t, opened.Write(ctx, batchOf(0, 20_000)), context.Canceled)
}

func TestLinesThatAReaderLeavesGoToTheNext(t *testing.T) {
	// The pipe holds all of the one batch, and only a part of the other.
	for _, count := range []int{25, 20_000} {
		dir := t.TempDir()
		path := filepath.Join(dir, "pipe")
		require.NoError(t, syscall.Mkfifo(path, 0o600))
		opened := openConfigured(t, dir, "{path: pipe, format: raw}")
		readWhileWriting := func(size int) (string, error) {
			reader, err := os.OpenFile(path, os.O_RDWR, 0)
			require.NoError(t, err)
			written := make(chan error)
			go func() { written <- opened.Write(t.Context(), batchOf(0, count)) }()
			got := make([]byte, size)
			_, err = io.ReadFull(reader, got)
			require.NoError(t, errors.Join(err, reader.Close()))
			return string(got), <-written
		}

		_, err := readWhileWriting(len(lines(0, 5)) + 3)
		require.ErrorContains(t, err, "its reader has gone")
		require.NotErrorIs(t, err, sinks.ErrFatal)
		got, err := readWhileWriting(len(lines(5, count-5)))
		require.NoError(t, err)
		assert.Equal(t, lines(5, count-5), got)
	}
}
