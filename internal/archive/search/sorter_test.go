package search

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestSorterIsStableWithinItsBudgetAndLeavesNoFile(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	random := rand.New(rand.NewPCG(1, 2))
	s := sorter{maxBytes: 2000, fanIn: 3}
	for _, count := range []int{0, 1, 20, 5000, 100} {
		var rows []row
		maxSpills := 0
		for i := range count {
			at := time.Date([]int{1, 2026, 9999}[random.IntN(3)], 1, 1, 0, 0, random.IntN(5), random.IntN(2), time.UTC)
			text := fmt.Append(nil, i, strings.Repeat("x", random.IntN(40)))
			rows = append(rows, row{instant{at.Unix(), int64(at.Nanosecond())}, text})
			require.NoError(t, s.add(t.Context(), instantOf(at), text))
			require.LessOrEqual(t, cap(s.texts), s.maxBytes)
			maxSpills = max(maxSpills, len(s.spills))
		}
		require.Equal(t, count >= 100, maxSpills > 0)
		require.LessOrEqual(t, maxSpills, 10, "open files")
		names, err := os.ReadDir(temporary)
		require.NoError(t, err)
		require.Empty(t, names)

		slices.SortStableFunc(rows, func(a, b row) int { return a.at.compare(b.at) })
		var want []string
		for _, r := range rows {
			want = append(want, string(r.text))
		}
		require.Equal(t, want, drained(t, &s))
	}
}

func drained(t *testing.T, s *sorter) (texts []string) {
	t.Helper()
	require.NoError(t, s.drain(t.Context(), func(text []byte) error {
		texts = append(texts, string(text))
		return nil
	}))
	return texts
}

func TestSorterTakesRowsLargerThanItsBudget(t *testing.T) {
	s := sorter{maxBytes: 100, fanIn: 2}
	large := strings.Repeat("x", 3*spillBlock)
	for _, second := range []int64{3, 1, 2} {
		require.NoError(t, s.add(t.Context(), instantOf(time.Unix(second, 0)), fmt.Append(nil, second, large)))
	}
	require.Equal(t, []string{"1" + large, "2" + large, "3" + large}, drained(t, &s))
}

func TestSorterNamesTheFixForAMissingTemporaryFolder(t *testing.T) {
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "missing"))
	s := sorter{maxBytes: 1, fanIn: 2}
	require.NoError(t, s.add(t.Context(), instantOf(time.Unix(0, 0)), []byte("a")))
	require.ErrorContains(t, s.add(t.Context(), instantOf(time.Unix(0, 0)), []byte("b")), "set TMPDIR")
}

func TestMergeStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	endless := func() (row, bool, error) { return row{}, true, nil }
	err := merge(ctx, []source{endless}, func(row) error {
		cancel()
		return nil
	})
	require.ErrorIs(t, err, context.Canceled)
}
