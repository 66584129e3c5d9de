package search

import (
	"context"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestWhileReadEndsWithoutAWrite(t *testing.T) {
	reader, writer, err := os.Pipe()
	require.NoError(t, err)
	defer writer.Close()
	limited, giveUp := context.WithTimeout(t.Context(), 30*time.Second)
	defer giveUp()
	ctx, stop := WhileRead(limited, writer)
	defer stop()

	require.NoError(t, reader.Close())
	<-ctx.Done()
	require.ErrorIs(t, context.Cause(ctx), syscall.EPIPE)
}
