package e2e_test

import (
	"encoding/base64"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// breakFileSink links the sink's file to a folder that is not there, which stops even root.
func breakFileSink(t *testing.T, rig *harness.Rig) (fix func()) {
	t.Helper()
	require.NoError(t, os.Symlink("unmounted/audit.jsonl", rig.Path(harness.OutputFile)))
	return func() { require.NoError(t, os.Remove(rig.Path(harness.OutputFile))) }
}

// noiseSize is the least that a record of addIncompressible takes in the spool.
const noiseSize = 8 << 10

// addIncompressible adds records that take about that many bytes in the spool.
func addIncompressible(rig *harness.Rig, size int) {
	source, noise := rand.NewChaCha8([32]byte{}), make([]byte, noiseSize)
	for _, record := range series(rig.Ago(longAgo), size/len(noise)) {
		_, _ = source.Read(noise)
		rig.API.Add(record.With("comment", `"`+base64.StdEncoding.EncodeToString(noise)+`"`))
	}
}

func TestBrokenSinkDelaysNoOtherAndCatchesUp(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Sinks = append(rig.Config.Sinks, harness.Sink{Name: "healthy", Type: "file", Path: "healthy.jsonl"})
	records := rig.Populate(1, 100)
	fix := breakFileSink(t, rig)

	sinks := failingOnce(t, rig).Summary().Sinks

	require.Len(t, sinks, 2)
	assert.Contains(t, sinks[0].Error, harness.OutputFile)
	assert.Equal(t, harness.SinkSummary{Name: "local", Backlog: 100, Error: sinks[0].Error}, sinks[0])
	assert.Equal(t, harness.SinkSummary{Name: "healthy", Delivered: 100}, sinks[1])

	fix()
	rig.Once()
	rig.RequireAllShipped()
	harness.RequireSame(t, records, harness.ParseEvents(t, rig.ReadFile("healthy.jsonl")))
}

func TestPathNamesTheTenantAndTheEventsDay(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Sinks[0].Path = "out/{tenant}/%Y-%m-%d.jsonl"
	midnight := time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC)
	records := series(midnight.Add(-2*time.Minute), 5)
	rig.API.Add(records...)

	rig.Backfill(midnight.Add(-day), midnight.Add(day))

	harness.RequireSame(t, records[:2], harness.ParseEvents(t, rig.ReadFile("out/contoso/2024-12-31.jsonl")))
	harness.RequireSame(t, records[2:], harness.ParseEvents(t, rig.ReadFile("out/contoso/2025-01-01.jsonl")))
}

func TestStdoutSinkPrintsNothingButEvents(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Sinks[0].Path = "-"
	records := rig.Populate(2, 50)

	result := rig.Run("once").RequireExit(0)

	harness.RequireSame(t, records, harness.ParseEvents(t, []byte(result.Stdout)))
}

func TestFileSinkFollowsLogrotate(t *testing.T) {
	t.Parallel()
	type rotation func(path string, daemon *harness.Process) error
	inParallel(t, map[string]rotation{
		"rename":   func(path string, _ *harness.Process) error { return os.Rename(path, path+".1") },
		"delete":   func(path string, _ *harness.Process) error { return os.Remove(path) },
		"truncate": func(path string, _ *harness.Process) error { return os.Truncate(path, 0) },
		"rename and signal": func(path string, daemon *harness.Process) error {
			defer daemon.Signal(syscall.SIGHUP)
			return os.Rename(path, path+".1")
		},
	}, func(t *testing.T, rotate rotation) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.Config.Schedule = "@every 1s"
		rig.Populate(3, 50)
		daemon := rig.Start("run")
		awaitAllShipped(rig, daemon)
		// Lines that vanish before the sink has confirmed them are rightly written again.
		daemon.Await("it has confirmed them", func() bool { return rig.Status().Sinks[0].Backlog == 0 })

		require.NoError(t, rotate(rig.Path(harness.OutputFile), daemon))
		later := series(rig.Ago(10*time.Minute), 5)
		rig.API.Add(later...)

		daemon.Await("the new file has the new records", func() bool { return rig.LineCount(harness.OutputFile) >= len(later) })
		daemon.Stop(syscall.SIGTERM).RequireExit(0)
		rig.RequireShipped(later...)
	})
}

func TestFilesAndStateAreNotReadableByOthers(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Sinks[0].Path = "out/{tenant}/audit.jsonl"
	rig.Populate(4, 10)
	command := rig.Command("once")
	// The most generous umask, which only a shell can set for the child alone.
	command.Path, command.Args = "/bin/sh", slices.Concat([]string{"sh", "-c", `umask 0 && exec "$@"`, "sh"}, command.Args)

	rig.Launch(command).Wait().RequireExit(0)

	for _, folder := range []string{"out", filepath.Dir(harness.StateFile)} {
		require.NoError(t, filepath.Walk(rig.Path(folder), func(path string, info fs.FileInfo, err error) error {
			if err == nil {
				assert.Zero(t, info.Mode().Perm()&0o027, "%s has mode %s", path, info.Mode())
			}
			return err
		}))
	}
}
