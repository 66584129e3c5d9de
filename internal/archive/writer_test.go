package archive

import (
	"maps"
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

func TestLayoutAndEventsThatComeAgain(t *testing.T) {
	r := sample(t, nil)
	assert.ElementsMatch(t, []string{
		ManifestName, "contoso/2014/12/2014-12-30.jsonl.zst", "contoso/2014/12/2014-12-31.undated.jsonl.zst",
		"contoso/2015/01/2015-01-01.jsonl.zst", "other/2014/12/2014-12-30.jsonl.zst", "tenants.d/2014-12.txt", "tenants.d/2015-01.txt",
	}, slices.Collect(maps.Keys(r.snapshot())))
	before := r.snapshot()
	for range 2 {
		r.add(on(0, 0, 4), ofTenant("Other", 0, 0, 1), undated(1), undated(40))
		r.restart(nil)
	}
	assert.Equal(t, before, r.snapshot())
	r.add(slices.Concat(on(0, 3, 2), on(0, 3, 2)))
	r.requireHolds(slices.Concat(on(0, 0, 5), on(2, 0, 2), ofTenant("Other", 0, 0, 1), undated(1)))
}

func TestTwoWritersShareAnArchive(t *testing.T) {
	r := newRig(t, ourKey)
	second := newRigIn(t, r.Disk, r.Dir, ourKey)
	for i := range 3 {
		r.add(on(0, 2*i, 2))
		second.add(on(0, 2*i, 3))
	}
	r.requireHolds(on(0, 0, 7))
}

func TestOddEventsAreReadBack(t *testing.T) {
	events := append(sinktest.OddEvents(), sinktest.Event(sinktest.Tenant, `{"a":"`+strings.Repeat("x", 600<<10)+`"}`, 1))
	for _, at := range []string{"0001-01-01T00:00:01Z", "0000-01-01T00:00:00+14:00", "1969-12-31T23:59:59Z", "9999-12-31T23:59:59Z", "9999-12-31T23:59:59-12:00"} {
		events = append(events, sinktest.Event(sinktest.Tenant, `{"actionTime":"`+at+`"}`, 1))
	}
	r := newRig(t, nil)
	for range 2 {
		r.add(events)
		r.restart(nil)
	}
	r.requireHolds(events)
	lines, err := r.readAll()
	require.NoError(t, err)
	assert.ElementsMatch(t, linesOf(events), lines)
}

func TestNoEntryIsWrittenThatCouldNotBeRead(t *testing.T) {
	r := sample(t, nil)
	before := r.snapshot()
	assert.Error(t, r.Append(t.Context(), ofTenant("../outside", 0, 0, 1)))
	assert.Error(t, r.Tend(t.Context(), time.Now().Add(2*OneDay).Truncate(OneDay)))
	assert.Equal(t, before, r.snapshot())
}

func TestDamagedDayGoesOnInANewPart(t *testing.T) {
	const second = "contoso/2014/12/2014-12-30.2.jsonl.zst"
	damages := []func(string) string{func(file string) string { return flip(file, 30, 1) }}
	for size := 1; size <= 14; size++ {
		damages = append(damages,
			func(file string) string { return file[:size] },
			func(file string) string { return file[:len(file)-size] },
			func(file string) string { return file + file[:size] })
	}
	for i, damage := range damages {
		r := newRig(t, nil)
		r.add(on(0, 0, 2))
		damaged := damage(r.get(nameOf(0)))
		r.put(nameOf(0), damaged)
		// The file system's clock may not have moved since the write.
		require.NoError(t, os.Chtimes(r.Path(nameOf(0)), time.Time{}, date(0)))
		r.add(on(0, 0, 3))
		r.restart(nil)
		r.add(on(0, 0, 4))

		require.Equal(t, damaged, r.get(nameOf(0)), "damage %d", i)
		text, err := plainDecoder.DecodeAll([]byte(r.get(second)), nil)
		require.NoError(t, err)
		assert.Equal(t, linesOf(on(0, 0, 4)), strings.Fields(string(text)))
		faults := r.verify(Demands{}).Faults
		require.Len(t, faults, 1)
		assert.Equal(t, nameOf(0), faults[0].File)
	}
}

func TestWriterFollowsNoLink(t *testing.T) {
	r := sample(t, nil)
	require.NoError(t, os.Symlink(r.Dir+".outside", r.Path(nameOf(1))))
	r.add(on(1, 0, 1))
	assert.NoFileExists(t, r.Dir+".outside")
	assert.Equal(t, []string{"planted " + nameOf(1)}, r.faults(Demands{}))
}

func TestWritingOnHidesNoLoss(t *testing.T) {
	r := sample(t, nil)
	r.remove(nameOf(0))
	r.add(on(0, 0, 2), on(0, 2, 2))
	assert.Equal(t, []string{"cut " + nameOf(0)}, r.faults(Demands{}))
}

func TestRetention(t *testing.T) {
	r := newRig(t, ourKey)
	var all []audit.Event
	for n := range 5 {
		all = slices.Concat(all, on(n, 0, 1), on(n, 86399, 1))
	}
	r.add(all, undated(1), ofTenant("other", 0, 0, 1))
	before, head := r.snapshot(), r.Head()
	require.NoError(t, r.Tend(t.Context(), time.Time{}))
	require.NoError(t, r.Tend(t.Context(), date(0)))
	require.Equal(t, before, r.snapshot())

	require.NoError(t, r.Tend(t.Context(), date(3).Add(time.Hour)))
	r.requireHolds(all[6:])
	report := r.verify(Demands{Keys: trusting(ourKey).Keys, Head: head})
	assert.True(t, report.OK)
	assert.Equal(t, "2015-01-02", report.KeptFrom)
	assert.NoDirExists(t, r.Path("contoso/2014"))
	assert.NoDirExists(t, r.Path("other"))

	r.put(nameOf(0), before[nameOf(0)])
	assert.Equal(t, []string{"planted " + nameOf(0)}, r.faults(Demands{}))
	r.remove(nameOf(0))

	r.add(on(0, 0, 1))
	r.requireHolds(slices.Concat(all[6:], on(0, 0, 1)))
	r.remove(nameOf(0))
	assert.Equal(t, []string{"removed " + nameOf(0)}, r.faults(Demands{}), "an expiry excuses nothing that came after it")
}

func TestRefusedFolderStaysAsItIs(t *testing.T) {
	for want, files := range map[string]map[string]string{
		"Upgrade auditshipper":     {ManifestName: `{"format":3,"other":true}` + "\n", nameOf(0): "x"},
		"set path to a new folder": {"notes.txt": "x", nameOf(0): "x"},
		"not empty either":         {ManifestName: "", nameOf(0): "x"},
		"is damaged":               {ManifestName: `{"name":"another program's"}` + "\n"},
	} {
		r := newRig(t, nil)
		for name, content := range files {
			r.put(name, content)
		}
		_, err := r.Check()
		assert.ErrorContains(t, err, want)
		assert.ErrorContains(t, r.Append(t.Context(), on(0, 0, 1)), want)
		assert.ErrorContains(t, r.Tend(t.Context(), date(9)), want)
		assert.Equal(t, files, r.snapshot())
	}
}

func TestOpenRefuses(t *testing.T) {
	r := newRig(t, nil)
	_, err := Open(r.Dir)
	assert.ErrorIs(t, err, ErrNoArchive)
	assert.NoDirExists(t, r.Dir)
	r.put(ManifestName, `{"format":3}`)
	_, err = Open(r.Dir)
	assert.ErrorIs(t, err, ErrNewer)
}
