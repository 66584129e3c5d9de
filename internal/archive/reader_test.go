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
		"verify": func(r *Reader, p Progress) ([]Fault, error) {
			report, err := Verify(t.Context(), r.Folder, Demands{}, p)
			return report.Faults, err
		},
		"plan": func(r *Reader, p Progress) ([]Fault, error) {
			plan, err := r.Plan(t.Context(), Selection{})
			require.NoError(t, err)
			return checkDays(t, plan, p), nil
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

// checkDays returns the faults of a plan. It reports progress before each day.
func checkDays(t testing.TB, plan *Plan, onProgress Progress) []Fault {
	faults := plan.Faults
	for _, day := range plan.Days {
		onProgress.Report(0, 0)
		more, err := plan.Check(t.Context(), day)
		require.NoError(t, err)
		faults = append(faults, more...)
	}
	return faults
}

// checkAndRead makes the two passes of a replay, and returns what the second one finds.
func checkAndRead(r *rig, s Selection, meanwhile func()) (lines []string, faults []Fault) {
	plan, err := r.reader().Plan(r.Context(), s)
	require.NoError(r, err)
	checked := checkDays(r, plan, nil)
	meanwhile()
	for _, day := range plan.Days {
		more, err := plan.Read(r.Context(), day, collect(&lines))
		require.NoError(r, err)
		faults = append(faults, more...)
	}
	require.Subset(r, faults, checked)
	return lines, faults
}

func TestPlanSelectsAndLeavesOutWhatExpired(t *testing.T) {
	r := sample(t, nil)
	lines, faults := checkAndRead(r, days(0, 0, "CONTOSO"), func() { r.remove(nameOf(2)) })
	assert.Empty(t, faults)
	assert.Equal(t, linesOf(on(0, 0, 4)), lines)

	r = sample(t, nil)
	require.NoError(t, r.Tend(t.Context(), date(2)))
	r.add(on(0, 7, 1))
	require.NoError(t, r.Tend(t.Context(), date(1)))
	r.add(on(0, 8, 1))
	lines, faults = checkAndRead(r, Selection{}, func() { r.add(on(2, 9, 1)) })
	assert.Empty(t, faults)
	assert.Equal(t, linesOf(slices.Concat(on(0, 8, 1), on(2, 0, 2))), lines)
}

func TestReadPassesOnNoByteThatFailsItsHash(t *testing.T) {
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
		lines, faults := checkAndRead(r, Selection{}, func() {})
		require.Len(t, faults, 1)
		require.Equal(t, linesOf(sound), lines)
	}

	forged := string(plainEncoder.EncodeAll([]byte(linesOf(on(0, 2, 1))[0]+"\n"), nil))
	r.put(nameOf(0), file+forged)
	r.put(nameOf(1), forged)
	lines, _ := checkAndRead(r, Selection{}, func() {})
	assert.Equal(t, linesOf(on(0, 0, 2)), lines)

	r.put(nameOf(0), file)
	r.remove(nameOf(1))
	lines, faults := checkAndRead(r, Selection{}, func() { r.put(nameOf(0), file[:firstEnd]+forged+strings.Repeat("\x00", 20)) })
	require.Len(t, faults, 1, "a file that changes after its check is a fault when it is read")
	assert.Equal(t, Changed, faults[0].Kind)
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
