package sinktest

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
)

// SignInPage is what a gateway answers, with 200, to a request that has no session.
const SignInPage = `<!DOCTYPE html><html><body><form method="post"><input type="password" name="p"></form></body></html>`

// Login is how a sink takes its secret from a file.
type Login struct {
	Configure sinks.Configure
	// Keys has FILE in place of the file's path, and Secret is what the destination wants.
	Keys, Secret string
}

// oneBadEvent runs the real loop, with the bad event alone at first.
func oneBadEvent(c *trial) {
	if c.Poison == nil {
		return
	}
	bad, good := c.Poison(), Events(0, 8)
	loop := startLoop(c.T, c.sink)
	defer loop.stop()
	loop.enqueue([]audit.Event{bad})
	eventually(func() bool { return loop.stats.Failure().Err != nil || loop.stats.Rejected.Load() > 0 })
	loop.enqueue(good[:4])
	loop.enqueue(slices.Insert(slices.Clone(good[4:]), 2, bad))

	dead := loop.awaitDeadLetters()
	require.Len(c, dead, 1)
	assert.Equal(c, bad.ID, dead[0].Event.ID)
	c.requireReceived(IDs(good), c.Once)
}

func signInPage(c *trial) {
	if c.Impersonate == nil {
		return
	}
	batch := Batch(Events(0, 5)...)
	restore := c.Impersonate()
	c.requireNoBlame(c.sink.Write(c.Context(), batch))
	_, err := c.sink.(sinks.Checker).Check(c.Context())
	require.Error(c, err)
	restore()
	c.write(batch)
	c.requireReceived(IDs(batch.Events), true)
}

// renewedSecret swaps a link, as Kubernetes does.
func renewedSecret(c *trial) {
	if c.Login == nil {
		return
	}
	link := filepath.Join(c.TempDir(), "secret")
	mount := func(secret string) {
		file := filepath.Join(c.TempDir(), "secret")
		require.NoError(c, os.WriteFile(file, []byte(secret), 0o600))
		require.NoError(c, os.Symlink(file, link+".new"))
		require.NoError(c, os.Rename(link+".new", link))
	}
	mount("stale-secret")
	require.NoError(c, c.sink.Close())
	c.sink = Open(c, sinks.Renewing(c.Login.Configure), strings.Replace(c.Login.Keys, "FILE", strconv.Quote(link), 1))
	batch := Batch(Events(0, 5)...)
	c.requireNoBlame(c.sink.Write(c.Context(), batch))

	mount("")
	require.ErrorContains(c, c.sink.Write(c.Context(), batch), "the old credentials stay in use")
	mount(c.Login.Secret)
	c.write(batch)
	c.requireReceived(IDs(batch.Events), true)
}

// secretFromACommand gives the secret as a store does, which is asked again after a refusal.
func secretFromACommand(c *trial) {
	if c.Login == nil {
		return
	}
	store := filepath.Join(c.TempDir(), "store")
	require.NoError(c, os.WriteFile(store, []byte("stale-secret"), 0o600))
	require.NoError(c, c.sink.Close())
	c.sink = Open(c, sinks.Renewing(c.Login.Configure), strings.Replace(c.Login.Keys, "_file: FILE", "_command: [cat, "+strconv.Quote(store)+"]", 1))
	batch := Batch(Events(0, 5)...)
	c.requireNoBlame(c.sink.Write(c.Context(), batch))

	require.NoError(c, os.WriteFile(store, []byte(c.Login.Secret), 0o600))
	c.write(batch)
	c.requireReceived(IDs(batch.Events), true)
}
