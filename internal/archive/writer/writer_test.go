package writer_test

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/audit"
	"auditshipper/internal/sinks/sinktest"
)

func TestLayoutAndEventsThatComeAgain(t *testing.T) {
	r := Sample(t, nil)
	assert.ElementsMatch(t, []string{
		archive.ManifestName, "contoso/2014/12/2014-12-30.jsonl.zst", "contoso/2014/12/2014-12-31.undated.jsonl.zst",
		"contoso/2015/01/2015-01-01.jsonl.zst", "other/2014/12/2014-12-30.jsonl.zst", "tenants.d/2014-12.txt", "tenants.d/2015-01.txt",
	}, slices.Collect(maps.Keys(r.Snapshot())))
	before := r.Snapshot()
	for range 2 {
		r.Add(On(0, 0, 4), OfTenant("Other", 0, 0, 1), Undated(1), Undated(40))
		r.Restart(nil)
	}
	assert.Equal(t, before, r.Snapshot())
	r.Add(slices.Concat(On(0, 3, 2), On(0, 3, 2)))
	r.RequireHolds(slices.Concat(On(0, 0, 5), On(2, 0, 2), OfTenant("Other", 0, 0, 1), Undated(1)))
}

func TestTwoWritersShareAnArchive(t *testing.T) {
	r := NewRig(t, OurKey)
	second := NewRigIn(t, r.Disk, r.Dir, OurKey)
	for i := range 3 {
		r.Add(On(0, 2*i, 2))
		second.Add(On(0, 2*i, 3))
	}
	r.RequireHolds(On(0, 0, 7))
}

func TestOddEventsAreReadBack(t *testing.T) {
	events := append(sinktest.OddEvents(), sinktest.Event(sinktest.Tenant, `{"a":"`+strings.Repeat("x", 600<<10)+`"}`, 1))
	for _, at := range []string{"0001-01-01T00:00:01Z", "0000-01-01T00:00:00+14:00", "1969-12-31T23:59:59Z", "9999-12-31T23:59:59Z", "9999-12-31T23:59:59-12:00"} {
		events = append(events, sinktest.Event(sinktest.Tenant, `{"actionTime":"`+at+`"}`, 1))
	}
	r := NewRig(t, nil)
	for range 2 {
		r.Add(events)
		r.Restart(nil)
	}
	r.RequireHolds(events)
	lines, err := r.ReadAll()
	require.NoError(t, err)
	assert.ElementsMatch(t, LinesOf(events), lines)
}

func TestNoEntryIsWrittenThatCouldNotBeRead(t *testing.T) {
	r := Sample(t, nil)
	before := r.Snapshot()
	assert.Error(t, r.Append(t.Context(), OfTenant("../outside", 0, 0, 1)))
	assert.Error(t, r.Maintain(t.Context(), time.Now().Add(2*archive.OneDay).Truncate(archive.OneDay)))
	assert.Equal(t, before, r.Snapshot())
}

func TestDamagedDayGoesOnInANewPart(t *testing.T) {
	const second = "contoso/2014/12/2014-12-30.2.jsonl.zst"
	damages := []func(string) string{func(file string) string { return Flip(file, 30, 1) }}
	for size := 1; size <= 14; size++ {
		damages = append(damages,
			func(file string) string { return file[:size] },
			func(file string) string { return file[:len(file)-size] },
			func(file string) string { return file + file[:size] })
	}
	for i, damage := range damages {
		r := NewRig(t, nil)
		r.Add(On(0, 0, 2))
		damaged := damage(r.Get(NameOf(0)))
		r.Put(NameOf(0), damaged)
		// The file system's clock may not have moved since the write.
		require.NoError(t, os.Chtimes(r.Path(NameOf(0)), time.Time{}, Date(0)))
		r.Add(On(0, 0, 3))
		r.Restart(nil)
		r.Add(On(0, 0, 4))

		require.Equal(t, damaged, r.Get(NameOf(0)), "damage %d", i)
		text, err := PlainDecoder.DecodeAll([]byte(r.Get(second)), nil)
		require.NoError(t, err)
		assert.Equal(t, LinesOf(On(0, 0, 4)), strings.Fields(string(text)))
		faults := r.Verify(verify.Policy{}).Faults
		require.Len(t, faults, 1)
		assert.Equal(t, NameOf(0), faults[0].File)
	}
}

func TestWriterFollowsNoLink(t *testing.T) {
	r := Sample(t, nil)
	require.NoError(t, os.Symlink(r.Dir+".outside", r.Path(NameOf(1))))
	r.Add(On(1, 0, 1))
	assert.NoFileExists(t, r.Dir+".outside")
	assert.Equal(t, []string{"planted " + NameOf(1)}, r.Faults(verify.Policy{}))
}

func TestLostOrCutFileIsNeverWrittenOver(t *testing.T) {
	for kind, damage := range map[archive.FaultKind]func(r *Rig, firstFrame string){
		archive.Removed: func(r *Rig, _ string) { r.Remove(NameOf(0)) },
		archive.Cut:     func(r *Rig, firstFrame string) { r.Put(NameOf(0), firstFrame) },
	} {
		for _, restarted := range []bool{false, true} {
			r := NewRig(t, OurKey)
			r.Add(On(0, 0, 2))
			firstFrame := r.Get(NameOf(0))
			r.Add(On(0, 2, 2))
			backup := r.Get(NameOf(0))
			damage(r, firstFrame)
			if restarted {
				r.Restart(OurKey)
			}
			var met []archive.Fault
			r.OnDamage = func(fault archive.Fault) { met = append(met, fault) }

			r.Add(On(0, 4, 5))

			require.Len(t, met, 1)
			assert.Equal(t, kind, met[0].Kind)
			assert.Equal(t, []string{string(kind) + " " + NameOf(0)}, r.Faults(verify.Policy{}))
			r.Add(On(0, 0, 4)) // As a resend does.
			lines, _ := r.ReadAll()
			assert.ElementsMatch(t, LinesOf(On(0, 0, 9)), lines)

			r.Put(NameOf(0), backup)
			lines, err := r.ReadAll()
			require.NoError(t, err)
			assert.ElementsMatch(t, LinesOf(On(0, 0, 9)), lines)
		}
	}
}

func TestLostSealsAndMonthIndexesAreNeverWrittenOver(t *testing.T) {
	r := SealedSample(t, OurKey)
	backup, monthIndex := r.Snapshot(), archive.MonthIndexOf(Date(0)).Name()
	r.Remove(SealName(0))
	r.Remove(monthIndex)
	r.Restart(OurKey)

	r.Add(On(0, 9, 1), OfTenant("third", 0, 0, 1))

	assert.Equal(t, []string{"removed " + SealName(0), "removed " + monthIndex}, r.Faults(verify.Policy{}))
	r.Put(SealName(0), backup[SealName(0)])
	r.Put(monthIndex, backup[monthIndex])
	assert.Equal(t, []string{"not sealed contoso"}, r.Faults(SealedFrom(0, 0, "contoso")))
	r.Add(OfTenant("fourth", 0, 0, 1))
	assert.Contains(t, r.Get(monthIndex), "third\n")
}

func TestEditedMonthIndexHidesNoFileFromTheWriter(t *testing.T) {
	r := NewRig(t, OurKey)
	r.Add(On(2, 0, 1))
	afterDay2 := r.Anchor().Size
	r.Add(On(3, 0, 1))
	r.Remove(NameOf(2))
	r.Put(archive.MonthIndexOf(Date(2)).Name(), fmt.Sprintf("after %d\ncontoso\n", afterDay2))
	r.Restart(OurKey)

	r.Add(On(2, 1, 1))

	assert.NoFileExists(t, r.Path(NameOf(2)))
}

func TestPlantedFileKeepsNoEventOut(t *testing.T) {
	r := Sample(t, nil)
	r.Put(NameOf(5), string(PlainEncoder.EncodeAll([]byte(LinesOf(On(5, 0, 1))[0]+"\n"), nil)))
	r.Add(On(5, 0, 1))
	lines, err := r.Read(Days(5, 5))
	assert.ErrorContains(t, err, "planted")
	assert.Equal(t, LinesOf(On(5, 0, 1)), lines)
}

func TestRetention(t *testing.T) {
	r := NewRig(t, OurKey)
	var all []audit.Event
	for n := range 5 {
		all = slices.Concat(all, On(n, 0, 1), On(n, 86399, 1))
	}
	r.Add(all, Undated(1), OfTenant("other", 0, 0, 1))
	before, head := r.Snapshot(), r.Head()
	require.NoError(t, r.Maintain(t.Context(), time.Time{}))
	require.NoError(t, r.Maintain(t.Context(), Date(0)))
	require.Equal(t, before, r.Snapshot())

	require.NoError(t, r.Maintain(t.Context(), Date(3).Add(time.Hour)))
	r.RequireHolds(all[6:])
	report := r.Verify(verify.Policy{Trust: scan.Trust{Keys: Trusting(OurKey).Keys, Head: head}})
	assert.True(t, report.OK)
	assert.Equal(t, "2015-01-02", report.KeptFrom)
	assert.NoDirExists(t, r.Path("contoso/2014"))
	assert.NoDirExists(t, r.Path("other"))

	r.Put(NameOf(0), before[NameOf(0)])
	assert.Equal(t, []string{"planted " + NameOf(0)}, r.Faults(verify.Policy{}))
	r.Remove(NameOf(0))

	r.Add(On(0, 0, 1))
	r.RequireHolds(slices.Concat(all[6:], On(0, 0, 1)))
	r.Remove(NameOf(0))
	assert.Equal(t, []string{"removed " + NameOf(0)}, r.Faults(verify.Policy{}), "an expiry excuses nothing that came after it")
}

func TestRefusedFolderStaysAsItIs(t *testing.T) {
	for want, files := range map[string]map[string]string{
		"Upgrade auditshipper":     {archive.ManifestName: `{"format":4,"other":true}` + "\n", NameOf(0): "x"},
		"set path to a new folder": {"notes.txt": "x", NameOf(0): "x"},
		"not empty either":         {archive.ManifestName: "", NameOf(0): "x"},
		"is damaged":               {archive.ManifestName: `{"name":"another program's"}` + "\n"},
	} {
		r := NewRig(t, nil)
		for name, content := range files {
			r.Put(name, content)
		}
		_, err := r.Check()
		assert.ErrorContains(t, err, want)
		assert.ErrorContains(t, r.Append(t.Context(), On(0, 0, 1)), want)
		assert.ErrorContains(t, r.Maintain(t.Context(), Date(9)), want)
		assert.Equal(t, files, r.Snapshot())
	}
}

func TestRetentionOfAMisdatedRecordRunsFromItsFiling(t *testing.T) {
	r := NewRig(t, nil)
	past, future, timeless := FiledOn(3, On(-9000, 0, 1)), FiledOn(3, On(900, 0, 1)), FiledOn(3, Undated(40))
	r.Add(slices.Concat(past, future, timeless, On(0, 0, 1), On(900, 5, 1)))
	for range 2 {
		r.Add(FiledOn(4, On(-9000, 0, 1)), On(900, 0, 1), FiledOn(4, On(900, 5, 1)))
		r.Restart(nil)
	}
	require.NoError(t, r.Maintain(t.Context(), Date(3)))
	r.RequireHolds(slices.Concat(past, future, timeless, On(900, 5, 1)))
	lines, err := r.Read(Days(-9000, -9000))
	require.NoError(t, err)
	assert.Equal(t, LinesOf(past), lines)

	require.NoError(t, r.Maintain(t.Context(), Date(4)))
	r.RequireHolds(On(900, 5, 1))
}

func TestWriterThatKnowsItsArchiveIsHeldByAnyOther(t *testing.T) {
	for want, swap := range map[string]func(r, older *Rig){
		"is gone":  func(*Rig, *Rig) {},
		"is empty": func(r, _ *Rig) { r.Put(".snapshot/a", "") },
		"another archive": func(r, _ *Rig) {
			require.NoError(t, os.CopyFS(r.Dir, os.DirFS(Sample(t, OurKey).Dir)))
		},
		"older copy": func(r, older *Rig) { require.NoError(t, os.CopyFS(r.Dir, os.DirFS(older.Dir))) },
		"rolled back or changed": func(r, older *Rig) {
			older.Add(On(4, 0, 9), On(5, 0, 9))
			require.NoError(t, os.CopyFS(r.Dir, os.DirFS(older.Dir)))
		},
	} {
		r, older := Sample(t, OurKey), NewRig(t, OurKey)
		require.NoError(t, os.CopyFS(older.Dir, os.DirFS(r.Dir)))
		r.Add(On(3, 0, 1))
		known := r.Anchor()
		require.NoError(t, os.Rename(r.Dir, r.Dir+".real"))
		swap(r, older)
		r.Restart(OurKey)
		r.Known = known

		_, checkErr := r.Check()
		for _, err := range []error{checkErr, r.Held(), r.Append(t.Context(), On(9, 0, 1)), r.Maintain(t.Context(), Date(9))} {
			assert.ErrorIs(t, err, archive.ErrHeld)
			assert.ErrorContains(t, err, want)
		}
		assert.NoFileExists(t, r.Path(NameOf(9)))

		require.NoError(t, os.RemoveAll(r.Dir))
		require.NoError(t, os.Rename(r.Dir+".real", r.Dir))
		assert.NoError(t, r.Held())
		r.Add(On(9, 0, 1))
	}
}

func TestDroppedKeyHoldsASignedArchive(t *testing.T) {
	r := Sample(t, OurKey)
	before := r.Snapshot()
	r.Restart(nil)
	r.KeepSigned = true
	assert.ErrorIs(t, r.Append(t.Context(), On(9, 0, 1)), archive.ErrHeld)
	assert.ErrorIs(t, r.Maintain(t.Context(), time.Time{}), archive.ErrHeld)
	assert.Equal(t, before, r.Snapshot())
	r.Restart(OtherKey)
	r.KeepSigned = true
	r.Add(On(9, 0, 1))
}
