package reader_test

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/platform/progress"
)

func TestReadersBesideABusyWriter(t *testing.T) {
	r := NewRig(t, nil)
	r.Add(On(9, 0, 1))
	var stopped atomic.Bool
	failure := make(chan error, 1)
	go func() {
		var err error
		// Old days come back after each expiry, the hardest case for a reader.
		for i := 1; i < 200 && err == nil; i++ {
			err = r.Append(t.Context(), slices.Concat(On(i%3, i, 1), On(0, 0, 1), On(9, i, 1)))
			if err == nil && i%2 == 0 {
				err = r.Maintain(t.Context(), Date(3))
			}
		}
		failure <- err
		stopped.Store(true)
	}()
	for last := false; !last; {
		last = stopped.Load()
		assert.Empty(t, r.Faults(verify.Policy{}))
		lines, err := r.ReadAll()
		assert.NoError(t, err)
		assert.Contains(t, lines, LinesOf(On(9, 0, 1))[0])
	}
	require.NoError(t, <-failure)
}

// The progress callback lets the writer act at each entry that a reader takes.
func TestExpiryOvertakesAReader(t *testing.T) {
	for name, check := range map[string]func(*reader.Reader, progress.Func) ([]archive.Fault, error){
		"verify": func(r *reader.Reader, p progress.Func) ([]archive.Fault, error) {
			report, err := verify.Run(t.Context(), r.Folder, verify.Policy{}, p.Report)
			return report.Faults, err
		},
		"plan": func(r *reader.Reader, p progress.Func) ([]archive.Fault, error) {
			plan, err := r.Plan(t.Context(), archive.Selection{})
			require.NoError(t, err)
			return checkDays(t, plan, p), nil
		},
	} {
		for _, moves := range []int{1, 5, 20, 60} {
			r, done := Sample(t, nil), 0
			faults, err := check(r.Reader(), func(progress.Update) {
				done++
				if done <= moves {
					require.NoError(t, r.Maintain(t.Context(), Date(2)))
					r.Add(On(0, done, 1))
				}
			})
			require.NoError(t, err)
			require.Empty(t, faults, "%s after %d moves", name, moves)
		}
	}
}

// checkDays returns the faults of a plan. It reports progress before each day.
func checkDays(t testing.TB, plan *reader.Plan, onProgress progress.Func) []archive.Fault {
	faults := plan.Faults
	for _, day := range plan.Days.All() {
		onProgress.Report(0, 0)
		more, err := plan.ReadDay(t.Context(), day, nil)
		require.NoError(t, err)
		faults = append(faults, more...)
	}
	return faults
}

// checkAndRead makes the two passes of a replay, and returns what the second one finds.
func checkAndRead(r *Rig, s archive.Selection, meanwhile func()) (lines []string, faults []archive.Fault) {
	plan, err := r.Reader().Plan(r.Context(), s)
	require.NoError(r, err)
	checked := checkDays(r, plan, nil)
	meanwhile()
	for _, day := range plan.Days.All() {
		more, err := plan.Read(r.Context(), day, Collect(&lines))
		require.NoError(r, err)
		faults = append(faults, more...)
	}
	require.Subset(r, faults, checked)
	return lines, faults
}

func TestPlanSelectsAndLeavesOutWhatExpired(t *testing.T) {
	r := Sample(t, nil)
	lines, faults := checkAndRead(r, Days(0, 0, "CONTOSO"), func() { r.Remove(NameOf(2)) })
	assert.Empty(t, faults)
	assert.Equal(t, LinesOf(On(0, 0, 4)), lines)

	r = Sample(t, nil)
	require.NoError(t, r.Maintain(t.Context(), Date(2)))
	r.Add(On(0, 7, 1))
	require.NoError(t, r.Maintain(t.Context(), Date(1)))
	r.Add(On(0, 8, 1))
	lines, faults = checkAndRead(r, archive.Selection{}, func() { r.Add(On(2, 9, 1)) })
	assert.Empty(t, faults)
	assert.Equal(t, LinesOf(slices.Concat(On(0, 8, 1), On(2, 0, 2))), lines)
}

func TestReadPassesOnNoByteThatFailsItsHash(t *testing.T) {
	r := NewRig(t, nil)
	r.Add(On(0, 0, 1))
	firstEnd := len(r.Get(NameOf(0)))
	r.Add(On(0, 1, 1))
	file := r.Get(NameOf(0))
	for at := range len(file) {
		sound := On(0, 0, 1)
		if at < firstEnd {
			sound = On(0, 1, 1)
		}
		r.Put(NameOf(0), Flip(file, at, 1))
		lines, faults := checkAndRead(r, archive.Selection{}, func() {})
		require.Len(t, faults, 1)
		require.Equal(t, LinesOf(sound), lines)
	}

	forged := string(PlainEncoder.EncodeAll([]byte(LinesOf(On(0, 2, 1))[0]+"\n"), nil))
	r.Put(NameOf(0), file+forged)
	r.Put(NameOf(1), forged)
	lines, _ := checkAndRead(r, archive.Selection{}, func() {})
	assert.Equal(t, LinesOf(On(0, 0, 2)), lines)

	r.Put(NameOf(0), file)
	r.Remove(NameOf(1))
	lines, faults := checkAndRead(r, archive.Selection{}, func() { r.Put(NameOf(0), file[:firstEnd]+forged+strings.Repeat("\x00", 20)) })
	require.Len(t, faults, 1, "a file that changes after its check is a fault when it is read")
	assert.Equal(t, archive.Changed, faults[0].Kind)
	assert.Empty(t, lines)
}

func TestOpenRefuses(t *testing.T) {
	r := NewRig(t, nil)
	_, err := reader.Open(r.Dir)
	assert.ErrorIs(t, err, archive.ErrNoArchive)
	assert.NoDirExists(t, r.Dir)
	r.Put(archive.ManifestName, `{"format":4}`)
	_, err = reader.Open(r.Dir)
	assert.ErrorIs(t, err, archive.ErrNewer)
}

func TestFollowedChangesMakeTheArchiveAgain(t *testing.T) {
	r, copied := SealedSample(t, OurKey), NewRig(t, nil)
	var at archive.Anchor
	follow := func() {
		require.NoError(t, r.Reader().Follow(t.Context(), at, func(c reader.Change) error {
			files := map[string]string{}
			if at.Size > 0 {
				files = copied.Snapshot()
			}
			for _, f := range c.Frames {
				content, err := r.Reader().ReadFrame(f, nil)
				require.NoError(t, err)
				copied.Put(f.File, files[f.File][:f.Offset]+string(content))
			}
			for name := range files {
				if name != archive.ManifestName && archive.KeptDay(name).Before(c.ExpiredBefore) || slices.Contains(c.Retired, name) {
					copied.Remove(name)
				}
			}
			copied.Put(archive.ManifestName, files[archive.ManifestName]+string(c.Lines))
			at = c.End
			return nil
		}))
	}
	follow()
	r.Add(On(1, 0, 1))
	require.NoError(t, r.MaintainMirrored(t.Context(), Date(3), at))
	assert.Equal(t, "2014-12-31", r.Verify(verify.Policy{}).KeptFrom, "the day that is not mirrored stays")
	follow()
	r.Remove(NameOf(2))
	r.RepairFrom(APIWith(On(2, 0, 2)))
	require.NoError(t, r.MaintainMirrored(t.Context(), Date(2), at))
	follow()
	assert.Equal(t, r.Snapshot(), copied.Snapshot())
	assert.Equal(t, r.Anchor(), at)

	r.Add(On(9, 0, 1))
	r.DropCommit()
	follow()
	assert.NoFileExists(t, copied.Path(NameOf(9)))
	assert.ErrorIs(t, Sample(t, nil).Reader().Follow(t.Context(), at, nil), archive.ErrHeld)
}
