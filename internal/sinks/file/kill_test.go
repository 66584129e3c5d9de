package file

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
)

const victimDir = "FILE_SINK_TEST_DIR"

// storedJournal keeps notes in a real state, and reports when a write is near.
type storedJournal struct {
	store  *checkpoint.Store
	batch  *checkpoint.Batch
	report io.Writer
}

func (j storedJournal) Note() []byte { return j.batch.Note }

func (j storedJournal) Save(note []byte) error {
	if err := j.store.SaveNote(j.batch, note); err != nil {
		return err
	}
	_, err := fmt.Fprintln(j.report, "noted")
	return err
}

func deliverAll(t *testing.T, dir string, report io.Writer) {
	store, err := checkpoint.Open(dir, zap.NewNop())
	require.NoError(t, err)
	opened := openConfigured(t, dir, "{path: a.log, format: raw}")
	for batch := new(checkpoint.Batch); ; {
		require.NoError(t, store.Read("file", 1, math.MaxInt, batch))
		if len(batch.Events) == 0 {
			break
		}
		require.NoError(t, opened.Write(t.Context(), sinks.Batch{Events: batch.Events, Journal: storedJournal{store, batch, report}}))
		require.NoError(t, store.Acknowledge(batch, nil))
	}
	require.NoError(t, store.Close())
}

func TestRealKillsWithARealState(t *testing.T) {
	if dir := os.Getenv(victimDir); dir != "" {
		deliverAll(t, dir, os.Stdout)
		return
	}
	dir, events := t.TempDir(), sinktest.Events(0, 40_000)
	records := make([]audit.Record, len(events))
	for i, event := range events {
		records[i] = audit.Record{JSON: event.Record, Time: event.Time}
	}
	store, err := checkpoint.Open(dir, zap.NewNop())
	require.NoError(t, err)
	require.NoError(t, store.Add(checkpoint.Intake{TenantName: sinktest.Tenant, Sinks: []string{"file"}}, records).Wait())
	require.NoError(t, store.Close())

	for range 12 {
		victim := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		victim.Env = append(os.Environ(), victimDir+"="+dir)
		output, err := victim.StdoutPipe()
		require.NoError(t, err)
		require.NoError(t, victim.Start())
		reports := bufio.NewScanner(output)
		for range 2 {
			reports.Scan()
		}
		_ = victim.Process.Kill() // It may have finished.
		_ = victim.Wait()
	}
	require.NotEmpty(t, read(t, filepath.Join(dir, "a.log")))
	deliverAll(t, dir, io.Discard)
	require.True(t, linesOf(events) == read(t, filepath.Join(dir, "a.log")), "lines are missing or repeated")
}
