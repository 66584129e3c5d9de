//go:build !linux

package search

import (
	"context"
	"os"
)

// WhileRead watches the pipe only on Linux. Here the next write finds it closed.
func WhileRead(ctx context.Context, _ *os.File) (context.Context, context.CancelFunc) {
	return context.WithCancel(ctx)
}
