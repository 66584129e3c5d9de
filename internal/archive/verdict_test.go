package archive

import (
	"crypto/rand"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks/sinktest"
)

func filedOn(n int, events []audit.Event) []audit.Event {
	for i := range events {
		events[i].Filed = date(n).Add(time.Hour)
	}
	return events
}

func TestWholeFrameThatDiffersFromItsAnnouncementIsAFault(t *testing.T) {
	edit := string(plainEncoder.EncodeAll([]byte(linesOf(on(1, 77, 1))[0]+"\n"), nil))
	for _, padding := range []string{"", "\x00\x00\x00"} {
		r := newRig(t, ourKey)
		r.add(on(0, 0, 1), on(1, 0, 20))
		r.dropCommit()
		report := r.verify(trusting(ourKey))
		require.True(t, report.OK)
		assert.EqualValues(t, 20, report.UnfinishedEvents)
		assert.Equal(t, []string{"unfinished " + ManifestName}, r.faults(Demands{Strict: true}))

		r.put(nameOf(1), edit+padding)
		for range 2 {
			assert.Contains(t, []string{"changed " + nameOf(1), "cut " + nameOf(1)}, strings.Join(r.faults(trusting(ourKey)), ""))
			lines, err := r.readAll()
			assert.ErrorIs(t, err, ErrDamaged)
			assert.Equal(t, linesOf(on(0, 0, 1)), lines)
			r.restart(ourKey)
			require.NoError(t, r.Tend(t.Context(), time.Time{}), "the next writer does not hide it")
		}
	}
}

func TestNothingIsReadThroughAnEntryThatWasRewritten(t *testing.T) {
	for _, rewritten := range []int{1, 2} {
		r := newRig(t, ourKey)
		r.add(on(0, 0, 1), on(1, 0, 1))
		lines, content := r.manifestLines(), plainEncoder.EncodeAll([]byte(linesOf(on(1, 77, 1))[0]+"\n"), nil)
		r.put(nameOf(1), string(content))
		prev := ""
		for i := 3; i < 3+rewritten; i++ {
			e, err := ParseEntry([]byte(strings.TrimSpace(lines[i])))
			require.NoError(t, err)
			if i == 3 {
				e.Frames[0].Length, e.Frames[0].SHA256 = int64(len(content)), HexSum(content)
			} else {
				e.Prev = prev
			}
			line, err := e.Sign(otherKey)
			require.NoError(t, err)
			lines[i], prev = string(line), e.Hash
		}
		r.put(ManifestName, strings.Join(lines, ""))
		found, err := r.readAll()
		assert.ErrorContains(t, err, ManifestName)
		assert.Equal(t, linesOf(on(0, 0, 1)), found)
	}
}

func TestSystemFilesAreMentionedAndNeverRead(t *testing.T) {
	r := newRig(t, nil)
	r.put(".snapshot/hourly.0/"+nameOf(5), "x")
	r.put(".DS_Store", "x")
	found, err := r.Check()
	require.NoError(t, err)
	assert.Contains(t, found, "ignores .DS_Store, .snapshot")
	r.add(on(0, 0, 1))
	r.put("contoso/2014/12/Thumbs.db", "x")
	r.put("contoso/2014/12/._2014-12-30.jsonl.zst", "x")
	report := r.verify(Demands{Strict: true})
	assert.True(t, report.OK)
	assert.Len(t, report.Ignored, 4)
	lines, err := r.readAll()
	require.NoError(t, err)
	assert.Len(t, lines, 1)
}

func TestChangedLineEndsAreNamedAsThat(t *testing.T) {
	r := sample(t, ourKey)
	r.put(ManifestName, strings.ReplaceAll(r.get(ManifestName), "\n", "\r\n"))
	assert.Equal(t, []Fault{{ManifestName, Edited, ChangedLineEnds}}, r.verify(trusting(ourKey)).Faults)
	assert.ErrorContains(t, r.Append(t.Context(), on(0, 9, 1)), "CR LF")
}

func TestRetentionOfAMisdatedRecordRunsFromItsFiling(t *testing.T) {
	r := newRig(t, nil)
	past, future, timeless := filedOn(3, on(-9000, 0, 1)), filedOn(3, on(900, 0, 1)), filedOn(3, undated(40))
	r.add(slices.Concat(past, future, timeless, on(0, 0, 1), on(900, 5, 1)))
	for range 2 {
		r.add(filedOn(4, on(-9000, 0, 1)), on(900, 0, 1), filedOn(4, on(900, 5, 1)))
		r.restart(nil)
	}
	require.NoError(t, r.Tend(t.Context(), date(3)))
	r.requireHolds(slices.Concat(past, future, timeless, on(900, 5, 1)))
	lines, err := r.read(days(-9000, -9000))
	require.NoError(t, err)
	assert.Equal(t, linesOf(past), lines)

	require.NoError(t, r.Tend(t.Context(), date(4)))
	r.requireHolds(on(900, 5, 1))
}

func TestMissingMisdatedFileOfASealedDayIsNamed(t *testing.T) {
	r := sealedSample(t, nil)
	r.add(undated(1))
	assert.Empty(t, r.faults(sealedFrom(0, 2)))
	r.remove("contoso/2014/12/2014-12-31.undated.jsonl.zst")
	_, err := r.read(days(1, 1))
	assert.ErrorContains(t, err, "undated")
}

func TestRecentDaysAreReadFromTheirMonthsPartOfTheManifest(t *testing.T) {
	r := newRig(t, ourKey)
	r.add(on(0, 0, 1), on(1, 0, 1), on(2, 0, 1), on(40, 0, 1), on(3, 0, 1))
	r.put(ManifestName, flip(r.get(ManifestName), len(r.manifestLines()[0])+20, 1))
	lines, err := r.read(Selection{From: date(2)})
	require.NoError(t, err)
	assert.Len(t, lines, 3)
	_, err = r.read(Selection{From: date(1)})
	assert.ErrorContains(t, err, ManifestName)
	r.remove(nameOf(2))
	_, err = r.read(Selection{From: date(2)})
	assert.ErrorContains(t, err, nameOf(2))
}

func TestEditedMonthIndexHidesNoMissingFile(t *testing.T) {
	r := newRig(t, ourKey)
	r.add(on(1, 0, 1), on(2, 0, 1))
	afterDay2 := r.Anchor().Size
	r.add(on(3, 0, 1))
	r.remove(nameOf(2))
	r.put(MonthIndexOf(date(2)).Name(), fmt.Sprintf("after %d\ncontoso\n", afterDay2))
	_, err := r.read(Selection{From: date(2)})
	assert.ErrorContains(t, err, nameOf(2))
}

func TestLongFileThatChangesBetweenCheckAndUse(t *testing.T) {
	r := newRig(t, nil)
	var events []audit.Event
	for range 60 {
		noise := make([]byte, 50_000)
		_, _ = rand.Read(noise)
		events = append(events, sinktest.Event(sinktest.Tenant, fmt.Sprintf(`{"actionTime":%q,"noise":"%x"}`, date(0).Format(time.RFC3339), noise), 1))
	}
	r.add(events)
	lines, err := r.readAll()
	require.NoError(t, err)
	require.Equal(t, linesOf(events), lines)

	plan, err := r.reader().Plan(t.Context(), Selection{})
	require.NoError(t, err)
	read := 0
	faults, err := plan.Read(t.Context(), plan.Days[0], func(_ audit.Event, line []byte) error {
		read++
		if read == 1 {
			r.put(nameOf(0), flip(r.get(nameOf(0)), 5*ChunkBytes/2, 1))
		}
		require.Equal(t, lines[read-1], string(line))
		return nil
	})
	require.NoError(t, err)
	assert.Len(t, faults, 1)
	assert.Less(t, read, len(events))
}

func TestWriterThatKnowsItsArchiveIsHeldByAnyOther(t *testing.T) {
	for want, swap := range map[string]func(r, older *rig){
		"is gone":  func(*rig, *rig) {},
		"is empty": func(r, _ *rig) { r.put(".snapshot/a", "") },
		"another archive": func(r, _ *rig) {
			require.NoError(t, os.CopyFS(r.Dir, os.DirFS(sample(t, ourKey).Dir)))
		},
		"older copy": func(r, older *rig) { require.NoError(t, os.CopyFS(r.Dir, os.DirFS(older.Dir))) },
		"rolled back or changed": func(r, older *rig) {
			older.add(on(4, 0, 9), on(5, 0, 9))
			require.NoError(t, os.CopyFS(r.Dir, os.DirFS(older.Dir)))
		},
	} {
		r, older := sample(t, ourKey), newRig(t, ourKey)
		require.NoError(t, os.CopyFS(older.Dir, os.DirFS(r.Dir)))
		r.add(on(3, 0, 1))
		known := r.Anchor()
		require.NoError(t, os.Rename(r.Dir, r.Dir+".real"))
		swap(r, older)
		r.restart(ourKey)
		r.Known = known

		_, checkErr := r.Check()
		for _, err := range []error{checkErr, r.Held(), r.Append(t.Context(), on(9, 0, 1)), r.Tend(t.Context(), date(9))} {
			assert.ErrorIs(t, err, ErrHeld)
			assert.ErrorContains(t, err, want)
		}
		assert.NoFileExists(t, r.Path(nameOf(9)))

		require.NoError(t, os.RemoveAll(r.Dir))
		require.NoError(t, os.Rename(r.Dir+".real", r.Dir))
		assert.NoError(t, r.Held())
		r.add(on(9, 0, 1))
	}
}

func TestDroppedKeyHoldsASignedArchive(t *testing.T) {
	r := sample(t, ourKey)
	before := r.snapshot()
	r.restart(nil)
	r.KeepSigned = true
	assert.ErrorIs(t, r.Append(t.Context(), on(9, 0, 1)), ErrHeld)
	assert.ErrorIs(t, r.Tend(t.Context(), time.Time{}), ErrHeld)
	assert.Equal(t, before, r.snapshot())
	r.restart(otherKey)
	r.KeepSigned = true
	r.add(on(9, 0, 1))
}

func TestFollowedChangesMakeTheArchiveAgain(t *testing.T) {
	r, copied := sealedSample(t, ourKey), newRig(t, nil)
	var at Anchor
	follow := func() {
		require.NoError(t, r.reader().Follow(t.Context(), at, func(c Change) error {
			files := map[string]string{}
			if at.Size > 0 {
				files = copied.snapshot()
			}
			for _, f := range c.Frames {
				content, err := r.reader().ReadFrame(f, nil)
				require.NoError(t, err)
				copied.put(f.File, files[f.File][:f.Offset]+string(content))
			}
			for name := range files {
				if name != ManifestName && KeptDay(name).Before(c.ExpiredBefore) || slices.Contains(c.Retired, name) {
					copied.remove(name)
				}
			}
			copied.put(ManifestName, files[ManifestName]+string(c.Lines))
			at = c.End
			return nil
		}))
	}
	follow()
	r.add(on(1, 0, 1))
	require.NoError(t, r.TendMirrored(t.Context(), date(3), at))
	assert.Equal(t, "2014-12-31", r.verify(Demands{}).KeptFrom, "the day that is not mirrored stays")
	follow()
	r.remove(nameOf(2))
	r.repair(apiWith(on(2, 0, 2)))
	require.NoError(t, r.TendMirrored(t.Context(), date(2), at))
	follow()
	assert.Equal(t, r.snapshot(), copied.snapshot())
	assert.Equal(t, r.Anchor(), at)

	r.add(on(9, 0, 1))
	r.dropCommit()
	follow()
	assert.NoFileExists(t, copied.Path(nameOf(9)))
	assert.ErrorIs(t, sample(t, nil).reader().Follow(t.Context(), at, nil), ErrHeld)
}
