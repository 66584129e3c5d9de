package search

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/platform/progress"
)

// busyArchive has more days than there are finders, and more in each than a queue
// holds. It returns the events in the order in which a search must print them.
func busyArchive(t *testing.T) (string, []audit.Event) {
	random, dir := rand.New(rand.NewPCG(1, 2)), t.TempDir()
	var events []audit.Event
	for _, tenant := range []string{"contoso", "fabrikam"} {
		for n := range 6000 {
			e := audit.Event{Tenant: tenant, Time: time.Date(2026, 3, 1+n%3, 0, random.IntN(24*60), 0, 0, time.UTC)}
			binary.BigEndian.PutUint64(e.ID[:], random.Uint64())
			e.Record = fmt.Appendf(nil, `{"actionTime":%q,"actionUser":"user%d","objectName":"%0400d"}`, e.Time.Format(time.RFC3339), n%7, n)
			events = append(events, e)
		}
	}
	writer := writer.New(durable.OS{}, dir, nil, zap.NewNop())
	for poll := range slices.Chunk(events, 4000) {
		require.NoError(t, writer.Append(t.Context(), poll))
	}
	slices.SortStableFunc(events, func(a, b audit.Event) int { return a.Time.Compare(b.Time) })
	return dir, events
}

type writerFunc func([]byte) (int, error)

func (w writerFunc) Write(data []byte) (int, error) { return w(data) }

func TestDaysThatAreReadAtOnce(t *testing.T) {
	dir, events := busyArchive(t)
	run := func(t *testing.T, s Search) string {
		var out strings.Builder
		s.Output = JSONL
		summary, err := s.Run(t.Context(), dir, &out)
		require.NoError(t, err)
		assert.Equal(t, len(events), summary.Read)
		return out.String()
	}
	t.Run("print in order", func(t *testing.T) {
		var all, some []byte
		for _, e := range events {
			all = append(format.JSON(all, e), '\n')
			if strings.Contains(string(e.Record), "user3") {
				some = append(format.JSON(some, e), '\n')
			}
		}
		assert.Zero(t, strings.Compare(string(all), run(t, Search{})))
		assert.Zero(t, strings.Compare(string(some), run(t, Search{Filter: Filter{Users: []string{"USER3"}}})))
	})
	t.Run("add up their counts", func(t *testing.T) {
		columns, err := ParseColumns([]string{"objectName"})
		require.NoError(t, err)
		counted := run(t, Search{CountBy: columns})
		assert.Equal(t, 6000, strings.Count(counted, "\n"))
		assert.Equal(t, 6000, strings.Count(counted, `"count":2,`))
	})
	t.Run("stop with the output or the context", func(t *testing.T) {
		stop := errors.New("stop")
		summary, err := Search{}.Run(t.Context(), dir, writerFunc(func([]byte) (int, error) { return 0, stop }))
		require.ErrorIs(t, err, stop)
		assert.Equal(t, len(events)/3, summary.Read)

		ctx, cancel := context.WithCancelCause(t.Context())
		_, err = Search{OnProgress: func(progress.Update) { cancel(stop) }}.Run(ctx, dir, io.Discard)
		require.ErrorIs(t, err, stop)
	})
}
