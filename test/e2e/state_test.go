package e2e_test

import (
	"bytes"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.etcd.io/bbolt"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// assertStateRefused checks that a command gives up at once, names the state
// and the reason, and changes nothing.
func assertStateRefused(t *testing.T, rig *harness.Rig, command, reason string) {
	t.Helper()
	state, output := rig.ReadFile(harness.StateFile), rig.ReadFile(harness.OutputFile)
	started := time.Now()

	var result harness.Result
	requests := rig.RequestsDuring(func() { result = rig.Run(command).RequireExit(1) })

	assert.Less(t, time.Since(started), 5*time.Second)
	assert.Contains(t, result.Stderr, rig.Path(harness.StateFile))
	// The path holds the test's name, which might match.
	assert.Regexp(t, reason, string(bytes.ReplaceAll([]byte(result.Stderr), []byte(rig.Dir), nil)))
	assert.Empty(t, requests)
	assert.True(t, bytes.Equal(state, rig.ReadFile(harness.StateFile)), "the state was changed")
	assert.True(t, bytes.Equal(output, rig.ReadFile(harness.OutputFile)), "the output was changed")
}

func usedRig(t *testing.T) *harness.Rig {
	t.Helper()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Populate(1, 500)
	rig.Once()
	return rig
}

func openState(t *testing.T, rig *harness.Rig) *bbolt.DB {
	t.Helper()
	db, err := bbolt.Open(rig.Path(harness.StateFile), 0o600, nil)
	require.NoError(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func TestLockedStateIsRefused(t *testing.T) {
	t.Parallel()
	rig := usedRig(t)
	openState(t, rig)

	assertStateRefused(t, rig, "once", `(?i)lock|in use`)
}

func TestSecondRunIsRefusedAndTheFirstGoesOn(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@every 1s"
	rig.Populate(2, 10)
	daemon := rig.Start("run")
	awaitAllShipped(rig, daemon)

	for _, command := range []string{"run", "once"} {
		assert.Contains(t, rig.Run(command).RequireExit(1).Stderr, rig.Path(harness.StateFile))
	}

	rig.API.Add(recordAt(rig.Now, "afterwards"))
	awaitAllShipped(rig, daemon)
	rig.RequireAllShipped()
}

func TestNewerStateIsRefused(t *testing.T) {
	t.Parallel()
	rig := usedRig(t)
	db := openState(t, rig)
	require.NoError(t, db.Update(func(tx *bbolt.Tx) error {
		return tx.Bucket([]byte("meta")).Put([]byte("format"), []byte("999"))
	}))
	require.NoError(t, db.Close())

	assertStateRefused(t, rig, "once", `(?i)newer`)
	assertStateRefused(t, rig, "run", `(?i)newer`)
}

func TestDamagedStateIsRefused(t *testing.T) {
	t.Parallel()
	headers := 2 * os.Getpagesize()
	type damage func(state []byte) []byte
	inParallel(t, map[string]damage{
		"emptied":        func([]byte) []byte { return nil },
		"not a database": func([]byte) []byte { return []byte("some notes\n") },
		"headers zeroed": func(state []byte) []byte { return append(make([]byte, headers), state[headers:]...) },
		"cut off":        func(state []byte) []byte { return state[:2*headers] },
		"pages zeroed":   func(state []byte) []byte { return append(state[:headers], make([]byte, len(state)-headers)...) },
		"pages overridden": func(state []byte) []byte {
			return append(state[:headers], bytes.Repeat([]byte{0xA5}, len(state)-headers)...)
		},
	}, func(t *testing.T, spoil damage) {
		rig := usedRig(t)
		rig.WriteFile(harness.StateFile, spoil(rig.ReadFile(harness.StateFile)))

		assertStateRefused(t, rig, "once", `(?i)damaged`)
	})
}

// An upgrade restarts the daemon, and the operator's next command is status.
func TestStatusAndAStartingDaemonWaitForEachOther(t *testing.T) {
	rig := usedRig(t)
	for range 8 {
		daemon := rig.Start("run")
		rig.Run("status").RequireExit(0)
		daemon.AwaitLog("started")
		daemon.Stop(syscall.SIGTERM).RequireExit(0)
	}
}
