package reader_test

import (
	"crypto/rand"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/audit"
	"auditshipper/internal/sinks/sinktest"
)

func TestNothingIsReadThroughAnEntryThatWasRewritten(t *testing.T) {
	for _, rewritten := range []int{1, 2} {
		r := NewRig(t, OurKey)
		r.Add(On(0, 0, 1), On(1, 0, 1))
		lines, content := r.ManifestLines(), PlainEncoder.EncodeAll([]byte(LinesOf(On(1, 77, 1))[0]+"\n"), nil)
		r.Put(NameOf(1), string(content))
		prev := ""
		for i := 3; i < 3+rewritten; i++ {
			e, err := archive.ParseEntry([]byte(strings.TrimSpace(lines[i])))
			require.NoError(t, err)
			if i == 3 {
				e.Frames[0].Length, e.Frames[0].SHA256 = int64(len(content)), archive.HexSum(content)
			} else {
				e.Prev = prev
			}
			line, err := e.Sign(OtherKey)
			require.NoError(t, err)
			lines[i], prev = string(line), e.Hash
		}
		r.Put(archive.ManifestName, strings.Join(lines, ""))
		found, err := r.ReadAll()
		assert.ErrorContains(t, err, archive.ManifestName)
		assert.Equal(t, LinesOf(On(0, 0, 1)), found)
	}
}

func TestReadingNamesWhatIsMissingOrChanged(t *testing.T) {
	forged := string(PlainEncoder.EncodeAll([]byte(LinesOf(On(0, 77, 1))[0]+"\n"), nil))
	for how, spoil := range map[string]func(*Rig){
		"file removed":           func(r *Rig) { r.Remove(NameOf(0)) },
		"file and seal removed":  func(r *Rig) { r.Remove(NameOf(0)); r.Remove(SealName(0)) },
		"tenant removed":         func(r *Rig) { r.Remove("contoso") },
		"tenant and month index": func(r *Rig) { r.Remove("contoso"); r.Remove(archive.MonthIndexFolder) },
		"replaced":               func(r *Rig) { r.Put(NameOf(0), forged) },
		"extended":               func(r *Rig) { r.Put(NameOf(0), r.Get(NameOf(0))+forged) },
		"planted part": func(r *Rig) {
			r.Put(strings.Replace(NameOf(0), ".jsonl", ".2.jsonl", 1), forged)
		},
		"sealed by another key": func(r *Rig) {
			forger := NewRig(r, OtherKey)
			forger.Add(On(0, 77, 1))
			forger.SealDays(0)
			forged, err := archive.ParseSeal(archive.SealFileOf(sinktest.Tenant, Date(0)), []byte(forger.Get(SealName(0))))
			require.NoError(r, err)
			forged.Archive = r.Anchor().ID
			line, err := forged.Sign(OtherKey)
			require.NoError(r, err)
			r.Put(NameOf(0), forger.Get(NameOf(0)))
			r.Put(SealName(0), string(line))
		},
	} {
		for _, s := range []archive.Selection{{}, Days(0, 0), {From: Date(0)}} {
			r := SealedSample(t, OurKey)
			spoil(r)
			lines, err := r.Read(s)
			assert.ErrorIs(t, err, archive.ErrDamaged, how)
			assert.ErrorContains(t, err, "contoso/2014/12/2014-12-30.", how)
			assert.NotContains(t, strings.Join(lines, ""), "user77", how)
			assert.Contains(t, lines, LinesOf(OfTenant("Other", 0, 0, 1))[0], how)
		}
	}
}

func TestSoundFramesOfADamagedSealedDayAreRead(t *testing.T) {
	r := SealedSample(t, nil)
	r.Put(NameOf(0), Flip(r.Get(NameOf(0)), 20, 1))
	lines, err := r.Read(Days(0, 0, "contoso"))
	assert.ErrorIs(t, err, archive.ErrDamaged)
	assert.Equal(t, LinesOf(On(0, 2, 2)), lines)
}

func TestMissingMisdatedFileOfASealedDayIsNamed(t *testing.T) {
	r := SealedSample(t, nil)
	r.Add(Undated(1))
	assert.Empty(t, r.Faults(SealedFrom(0, 2)))
	r.Remove("contoso/2014/12/2014-12-31.undated.jsonl.zst")
	_, err := r.Read(Days(1, 1))
	assert.ErrorContains(t, err, "undated")
}

func TestLongFileThatChangesBetweenCheckAndUse(t *testing.T) {
	r := NewRig(t, nil)
	var events []audit.Event
	for range 60 {
		noise := make([]byte, 50_000)
		_, _ = rand.Read(noise)
		events = append(events, sinktest.Event(sinktest.Tenant, fmt.Sprintf(`{"actionTime":%q,"noise":"%x"}`, Date(0).Format(time.RFC3339), noise), 1))
	}
	r.Add(events)
	lines, err := r.ReadAll()
	require.NoError(t, err)
	require.Equal(t, LinesOf(events), lines)

	plan, err := r.Reader().Plan(t.Context(), archive.Selection{})
	require.NoError(t, err)
	read := 0
	faults, err := plan.Read(t.Context(), plan.Days.At(0), func(_ audit.Event, line []byte) error {
		read++
		if read == 1 {
			r.Put(NameOf(0), Flip(r.Get(NameOf(0)), 5*scan.ChunkBytes/2, 1))
		}
		require.Equal(t, lines[read-1], string(line))
		return nil
	})
	require.NoError(t, err)
	assert.Len(t, faults, 1)
	assert.Less(t, read, len(events))
}
