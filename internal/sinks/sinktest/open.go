package sinktest

import (
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/config/setting"
	"auditshipper/internal/sinks"
)

// Configure reads a sink's own keys from YAML text, as the config does.
func Configure(t testing.TB, configure sinks.Configure, text string) (sinks.Target, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "config.yaml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	block, err := setting.Read(path)
	require.NoError(t, err)
	target := configure(block)
	return target, block.Finish()
}

// Env returns an environment that logs nothing.
func Env() sinks.Env { return sinks.Env{Log: zap.NewNop(), Shortened: new(atomic.Int64)} }

// Open configures and opens a sink, which the caller closes.
func Open(t testing.TB, configure sinks.Configure, text string) sinks.Sink {
	t.Helper()
	target, err := Configure(t, configure, text)
	require.NoError(t, err)
	sink, err := target.Open(Env())
	require.NoError(t, err)
	return sink
}
