package archive

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestReadersBesideABusyWriter(t *testing.T) {
	r := newRig(t, nil)
	r.add(on(9, 0, 1))
	var stopped atomic.Bool
	failure := make(chan error, 1)
	go func() {
		var err error
		// Old days come back after each expiry, the hardest case for a reader.
		for i := 1; i < 200 && err == nil; i++ {
			err = r.Append(t.Context(), slices.Concat(on(i%3, i, 1), on(0, 0, 1), on(9, i, 1)))
			if err == nil && i%2 == 0 {
				err = r.Tend(t.Context(), date(3))
			}
		}
		failure <- err
		stopped.Store(true)
	}()
	for last := false; !last; {
		last = stopped.Load()
		assert.Empty(t, r.faults(Demands{}))
		lines, err := r.readAll()
		assert.NoError(t, err)
		assert.Contains(t, lines, linesOf(on(9, 0, 1))[0])
	}
	require.NoError(t, <-failure)
}

// The progress callback lets the writer act at each entry that a reader takes.
func TestExpiryOvertakesAReader(t *testing.T) {
	for name, check := range map[string]func(*Reader, Progress) ([]Fault, error){
		"verify": func(reader *Reader, p Progress) ([]Fault, error) {
			report, err := Verify(t.Context(), reader.Folder, Demands{}, p)
			return report.Faults, err
		},
		"replay": func(reader *Reader, p Progress) ([]Fault, error) {
			replay, err := reader.PrepareReplay(t.Context(), Selection{}, p)
			return replay.Faults, err
		},
	} {
		for _, moves := range []int{1, 5, 20, 60} {
			r, done := sample(t, nil), 0
			faults, err := check(r.reader(), func(float64, int) {
				done++
				if done <= moves {
					require.NoError(t, r.Tend(t.Context(), date(2)))
					r.add(on(0, done, 1))
				}
			})
			require.NoError(t, err)
			require.Empty(t, faults, "%s after %d moves", name, moves)
		}
	}
}

func (r *rig) replay(s Selection, meanwhile func()) (lines []string, faults []Fault, err error) {
	replay, err := r.reader().PrepareReplay(r.Context(), s, nil)
	require.NoError(r, err)
	meanwhile()
	err = replay.Run(r.Context(), collect(&lines), nil)
	return lines, replay.Faults, err
}

func TestReplaySelectsAndLeavesOutWhatExpired(t *testing.T) {
	r := sample(t, nil)
	lines, faults, err := r.replay(Selection{From: on(0, 1, 1)[0].Time, To: on(0, 3, 1)[0].Time, Tenants: []string{"CONTOSO"}}, func() { r.remove(nameOf(2)) })
	require.NoError(t, err)
	assert.Empty(t, faults)
	assert.Equal(t, linesOf(on(0, 1, 2)), lines)

	r = sample(t, nil)
	require.NoError(t, r.Tend(t.Context(), date(2)))
	r.add(on(0, 7, 1))
	require.NoError(t, r.Tend(t.Context(), date(1)))
	r.add(on(0, 8, 1))
	lines, faults, err = r.replay(Selection{}, func() { r.add(on(2, 9, 1)) })
	require.NoError(t, err)
	assert.Empty(t, faults)
	assert.Equal(t, linesOf(slices.Concat(on(0, 8, 1), on(2, 0, 2))), lines)
}

func TestReplayPassesOnNoByteThatFailsItsHash(t *testing.T) {
	r := newRig(t, nil)
	r.add(on(0, 0, 1))
	firstEnd := len(r.get(nameOf(0)))
	r.add(on(0, 1, 1))
	file := r.get(nameOf(0))
	for at := range len(file) {
		sound := on(0, 0, 1)
		if at < firstEnd {
			sound = on(0, 1, 1)
		}
		r.put(nameOf(0), flip(file, at, 1))
		lines, faults, err := r.replay(Selection{}, func() {})
		require.NoError(t, err)
		require.Len(t, faults, 1)
		require.Equal(t, linesOf(sound), lines)
	}

	forged := string(plainEncoder.EncodeAll([]byte(linesOf(on(0, 2, 1))[0]+"\n"), nil))
	r.put(nameOf(0), file+forged)
	r.put(nameOf(1), forged)
	lines, _, err := r.replay(Selection{}, func() {})
	require.NoError(t, err)
	assert.Equal(t, linesOf(on(0, 0, 2)), lines)

	lines, _, err = r.replay(Selection{}, func() { r.put(nameOf(0), file[:firstEnd]+forged+strings.Repeat("\x00", 20)) })
	assert.ErrorContains(t, err, "was changed during the replay")
	assert.Equal(t, linesOf(on(0, 0, 1)), lines)
}

func TestVerifyStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	_, err := Verify(ctx, sample(t, nil).reader().Folder, Demands{}, func(float64, int) { cancel() })
	assert.ErrorIs(t, err, context.Canceled)
}

func BenchmarkVerify(b *testing.B) {
	for _, days := range []int{365, 3650} {
		b.Run(fmt.Sprintf("%d days", days), func(b *testing.B) {
			r := newRig(b, ourKey)
			for n := range days {
				r.add(on(n, 0, 100))
			}
			for b.Loop() {
				report := r.verify(trusting(ourKey))
				require.True(b, report.OK)
				require.Equal(b, days, report.Files)
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*days), "µs/day")
		})
	}
}
