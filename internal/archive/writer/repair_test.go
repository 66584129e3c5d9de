package writer_test

import (
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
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
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit"
)

func havingCollected(s writer.Sources, count int) writer.Sources {
	s.Collected = func(string, time.Time) (int, error) { return count, nil }
	return s
}

func noAPI() writer.Sources {
	s := APIWith(nil)
	s.Fetch = func(context.Context, string, time.Time, time.Time) ([]audit.Event, error) {
		return nil, errors.New("the API is down")
	}
	return s
}

func mirrorOf(files map[string]string) writer.Sources {
	s := noAPI()
	s.Mirror = func(_ context.Context, wanted []archive.Frame, found func(archive.Frame, []byte)) error {
		for _, f := range wanted {
			found(f, []byte(files[f.File][f.Offset:f.End()]))
		}
		return nil
	}
	return s
}

var damages = map[string]func(r *Rig, name string){
	"changed":  func(r *Rig, name string) { r.Put(name, Flip(r.Get(name), 8, 1)) },
	"cut":      func(r *Rig, name string) { r.Put(name, r.Get(name)[:len(r.Get(name))-1]) },
	"removed":  (*Rig).Remove,
	"extended": func(r *Rig, name string) { r.Put(name, r.Get(name)+"x") },
	"a link": func(r *Rig, name string) {
		r.Remove(name)
		require.NoError(r, os.Symlink("nowhere", r.Path(name)))
	},
}

func TestRepairFromTheAPILeavesEachEventOnce(t *testing.T) {
	for how, damage := range damages {
		for _, resent := range []bool{false, true} {
			r := SealedSample(t, OurKey)
			head := r.Head()
			damage(r, NameOf(0))
			if resent {
				r.Restart(OurKey)
				r.Add(On(0, 0, 4))
			}

			done := r.RepairFrom(havingCollected(APIWith(slices.Concat(On(0, 0, 4), On(1, 0, 1))), 4))

			require.Empty(t, done.Problems, how)
			r.RequireHolds(slices.Concat(On(0, 0, 4), On(2, 0, 2), OfTenant("Other", 0, 0, 1)))
			r.SealDays(0)
			report := r.Verify(verify.Policy{Trust: scan.Trust{Keys: Trusting(OurKey).Keys, Head: head}, Sealed: SealedFrom(0, 2).Sealed})
			assert.Empty(t, report.Faults, how)
			assert.Equal(t, done.Repairs, report.Repairs, how)
			require.Len(t, report.Repairs, 1, how)
			r.Add(On(0, 0, 5))
			assert.EqualValues(t, 8, r.Verify(verify.Policy{}).Events)
		}
	}
}

func TestRepairFromAMirrorBringsBackEveryByte(t *testing.T) {
	for how, damage := range damages {
		r := SealedSample(t, OurKey)
		before := r.Snapshot()
		delete(before, archive.ManifestName)
		for name := range before {
			damage(r, name)
		}
		done := r.RepairFrom(mirrorOf(before))
		assert.Empty(t, done.Problems, how)
		assert.Len(t, done.Repairs, len(before), how)
		after := r.Snapshot()
		delete(after, archive.ManifestName)
		assert.Equal(t, before, after, how)
		assert.Empty(t, r.Faults(SealedFrom(0, 2)), how)
	}
}

func TestSealsAndMonthIndexesAreMadeAnew(t *testing.T) {
	for how, damage := range damages {
		r := SealedSample(t, OurKey)
		damage(r, SealName(0))
		damage(r, archive.MonthIndexOf(Date(0)).Name())
		require.Empty(t, r.RepairFrom(noAPI()).Faults, how)
		r.SealDays(0)
		assert.Empty(t, r.Faults(SealedFrom(0, 2)), how)
		assert.Contains(t, r.Get(archive.MonthIndexOf(Date(0)).Name()), "contoso\nother\n", how)
	}
}

func TestWhatTheAPINoLongerHasStaysAFault(t *testing.T) {
	r := SealedSample(t, nil)
	backup := r.Get(NameOf(0))
	r.Put(NameOf(0), Flip(backup, 20, 1))
	r.Add(On(0, 50, 2)) // These later records must not pass for the lost ones.
	api := havingCollected(APIWith(slices.Concat(On(0, 1, 1), On(0, 50, 2))), 6)

	for range 2 {
		done := r.RepairFrom(api)
		require.Len(t, done.Repairs, 1)
		assert.Equal(t, 1, done.Repairs[0].Lost)
		require.Len(t, done.Faults, 1)
		assert.Contains(t, done.Faults[0].Detail, "lost")
	}
	assert.Len(t, r.Verify(verify.Policy{}).Repairs, 1)
	lines, err := r.Read(Days(0, 0, "contoso"))
	assert.ErrorIs(t, err, archive.ErrDamaged)
	assert.ElementsMatch(t, LinesOf(slices.Concat(On(0, 1, 3), On(0, 50, 2))), lines)

	r.Put(NameOf(0), backup)
	lines, err = r.Read(Days(0, 0, "contoso"))
	require.NoError(t, err)
	assert.ElementsMatch(t, LinesOf(slices.Concat(On(0, 0, 4), On(0, 50, 2))), lines)
}

func TestRepairOfMisdatedRecords(t *testing.T) {
	r := NewRig(t, nil)
	misdated := slices.Concat(Undated(1), FiledOn(1, On(-9000, 0, 1)))
	r.Add(misdated, On(1, 0, 1))
	for name := range r.Snapshot() {
		if file, _ := archive.ParseName(name); file.IsMisdated() {
			r.Remove(name)
		}
	}
	assert.Len(t, r.RepairFrom(APIWith(On(1, 0, 1))).Faults, 2)
	assert.Empty(t, r.RepairFrom(APIWith(slices.Concat(misdated, On(1, 0, 1)))).Faults)
	r.RequireHolds(slices.Concat(misdated, On(1, 0, 1)))
}

func TestRepairSetsAsideWhatWasPlanted(t *testing.T) {
	r := Sample(t, nil)
	r.Put("notes.txt", "mine")
	r.Put(NameOf(5), string(PlainEncoder.EncodeAll([]byte(LinesOf(On(5, 0, 1))[0]+"\n"), nil)))
	from := havingCollected(APIWith(On(5, 0, 1)), 1)
	from.BackupDir = t.TempDir()

	assert.Empty(t, r.RepairFrom(from).Faults)

	assert.FileExists(t, filepath.Join(from.BackupDir, "notes.txt"))
	assert.FileExists(t, filepath.Join(from.BackupDir, NameOf(5)))
	lines, err := r.Read(Days(5, 5))
	require.NoError(t, err)
	assert.Equal(t, LinesOf(On(5, 0, 1)), lines)
}

func TestRepairChangesNothingThatItCannotPutRight(t *testing.T) {
	for want, spoil := range map[string]func(*Rig){
		"the API is down": func(r *Rig) { r.Remove(NameOf(0)) },
		"manifest itself": func(r *Rig) {
			r.Put(archive.ManifestName, strings.Replace(r.Get(archive.ManifestName), `"events":2`, `"events":3`, 1))
		},
		"remove it yourself": func(r *Rig) {
			require.NoError(t, os.Rename(r.Path("other"), r.Dir+".other"))
			require.NoError(t, os.Symlink(r.Dir+".other", r.Path("other")))
		},
	} {
		r := Sample(t, nil)
		spoil(r)
		before := maps.Clone(r.Snapshot())
		done := r.RepairFrom(noAPI())
		assert.Contains(t, strings.Join(done.Problems, ""), want)
		assert.NotEmpty(t, done.Faults)
		assert.Equal(t, before, r.Snapshot())
	}
}
