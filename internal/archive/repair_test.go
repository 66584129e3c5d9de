package archive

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

	"auditshipper/internal/audit"
	"auditshipper/internal/platform/durable/faultfs"
)

func apiWith(events []audit.Event) Sources {
	return Sources{
		Collected: func(string, time.Time) (int, error) { return 0, nil },
		Fetch: func(context.Context, string, time.Time, time.Time) ([]audit.Event, error) {
			return slices.Clone(events), nil
		},
	}
}

func havingCollected(s Sources, count int) Sources {
	s.Collected = func(string, time.Time) (int, error) { return count, nil }
	return s
}

func noAPI() Sources {
	s := apiWith(nil)
	s.Fetch = func(context.Context, string, time.Time, time.Time) ([]audit.Event, error) {
		return nil, errors.New("the API is down")
	}
	return s
}

func mirrorOf(files map[string]string) Sources {
	s := noAPI()
	s.Mirror = func(_ context.Context, wanted []Frame, found func(Frame, []byte)) error {
		for _, f := range wanted {
			found(f, []byte(files[f.File][f.Offset:f.End()]))
		}
		return nil
	}
	return s
}

func (r *rig) repair(from Sources) Repaired {
	r.Helper()
	if from.Aside == "" {
		from.Aside = r.TempDir()
	}
	done, err := r.Repair(r.Context(), from, nil)
	require.NoError(r, err)
	return done
}

var damages = map[string]func(r *rig, name string){
	"changed":  func(r *rig, name string) { r.put(name, flip(r.get(name), 8, 1)) },
	"cut":      func(r *rig, name string) { r.put(name, r.get(name)[:len(r.get(name))-1]) },
	"removed":  (*rig).remove,
	"extended": func(r *rig, name string) { r.put(name, r.get(name)+"x") },
	"a link":   func(r *rig, name string) { r.remove(name); require.NoError(r, os.Symlink("nowhere", r.Path(name))) },
}

func TestRepairFromTheAPILeavesEachEventOnce(t *testing.T) {
	for how, damage := range damages {
		for _, resent := range []bool{false, true} {
			r := sealedSample(t, ourKey)
			head := r.Head()
			damage(r, nameOf(0))
			if resent {
				r.restart(ourKey)
				r.add(on(0, 0, 4))
			}

			done := r.repair(havingCollected(apiWith(slices.Concat(on(0, 0, 4), on(1, 0, 1))), 4))

			require.Empty(t, done.Problems, how)
			r.requireHolds(slices.Concat(on(0, 0, 4), on(2, 0, 2), ofTenant("Other", 0, 0, 1)))
			r.seal(0)
			report := r.verify(Demands{Keys: trusting(ourKey).Keys, Head: head, Sealed: sealedFrom(0, 2).Sealed})
			assert.Empty(t, report.Faults, how)
			assert.Equal(t, done.Repairs, report.Repairs, how)
			require.Len(t, report.Repairs, 1, how)
			r.add(on(0, 0, 5))
			assert.EqualValues(t, 8, r.verify(Demands{}).Events)
		}
	}
}

func TestRepairFromAMirrorBringsBackEveryByte(t *testing.T) {
	for how, damage := range damages {
		r := sealedSample(t, ourKey)
		before := r.snapshot()
		delete(before, ManifestName)
		for name := range before {
			damage(r, name)
		}
		done := r.repair(mirrorOf(before))
		assert.Empty(t, done.Problems, how)
		assert.Len(t, done.Repairs, len(before), how)
		after := r.snapshot()
		delete(after, ManifestName)
		assert.Equal(t, before, after, how)
		assert.Empty(t, r.faults(sealedFrom(0, 2)), how)
	}
}

func TestSealsAndMonthIndexesAreMadeAnew(t *testing.T) {
	for how, damage := range damages {
		r := sealedSample(t, ourKey)
		damage(r, sealName(0))
		damage(r, MonthIndexOf(date(0)).Name())
		require.Empty(t, r.repair(noAPI()).Faults, how)
		r.seal(0)
		assert.Empty(t, r.faults(sealedFrom(0, 2)), how)
		assert.Contains(t, r.get(MonthIndexOf(date(0)).Name()), "contoso\nother\n", how)
	}
}

func TestWhatTheAPINoLongerHasStaysAFault(t *testing.T) {
	r := sealedSample(t, nil)
	backup := r.get(nameOf(0))
	r.put(nameOf(0), flip(backup, 20, 1))
	r.add(on(0, 50, 2)) // These later records must not pass for the lost ones.
	api := havingCollected(apiWith(slices.Concat(on(0, 1, 1), on(0, 50, 2))), 6)

	for range 2 {
		done := r.repair(api)
		require.Len(t, done.Repairs, 1)
		assert.Equal(t, 1, done.Repairs[0].Lost)
		require.Len(t, done.Faults, 1)
		assert.Contains(t, done.Faults[0].Detail, "lost")
	}
	assert.Len(t, r.verify(Demands{}).Repairs, 1)
	lines, err := r.read(days(0, 0, "contoso"))
	assert.ErrorIs(t, err, ErrDamaged)
	assert.ElementsMatch(t, linesOf(slices.Concat(on(0, 1, 3), on(0, 50, 2))), lines)

	r.put(nameOf(0), backup)
	lines, err = r.read(days(0, 0, "contoso"))
	require.NoError(t, err)
	assert.ElementsMatch(t, linesOf(slices.Concat(on(0, 0, 4), on(0, 50, 2))), lines)
}

func TestRepairOfMisdatedRecords(t *testing.T) {
	r := newRig(t, nil)
	misdated := slices.Concat(undated(1), filedOn(1, on(-9000, 0, 1)))
	r.add(misdated, on(1, 0, 1))
	for name := range r.snapshot() {
		if file, _ := ParseName(name); file.IsMisdated() {
			r.remove(name)
		}
	}
	assert.Len(t, r.repair(apiWith(on(1, 0, 1))).Faults, 2)
	assert.Empty(t, r.repair(apiWith(slices.Concat(misdated, on(1, 0, 1)))).Faults)
	r.requireHolds(slices.Concat(misdated, on(1, 0, 1)))
}

func TestRepairSetsAsideWhatWasPlanted(t *testing.T) {
	r := sample(t, nil)
	r.put("notes.txt", "mine")
	r.put(nameOf(5), string(plainEncoder.EncodeAll([]byte(linesOf(on(5, 0, 1))[0]+"\n"), nil)))
	r.add(on(5, 0, 1)) // The planted file keeps this event out.
	from := havingCollected(apiWith(on(5, 0, 1)), 1)
	from.Aside = t.TempDir()

	assert.Empty(t, r.repair(from).Faults)

	assert.FileExists(t, filepath.Join(from.Aside, "notes.txt"))
	assert.FileExists(t, filepath.Join(from.Aside, nameOf(5)))
	lines, err := r.read(days(5, 5))
	require.NoError(t, err)
	assert.Equal(t, linesOf(on(5, 0, 1)), lines)
}

func TestRepairChangesNothingThatItCannotPutRight(t *testing.T) {
	for want, spoil := range map[string]func(*rig){
		"the API is down": func(r *rig) { r.remove(nameOf(0)) },
		"manifest itself": func(r *rig) { r.put(ManifestName, strings.Replace(r.get(ManifestName), `"events":2`, `"events":3`, 1)) },
		"remove it yourself": func(r *rig) {
			require.NoError(t, os.Rename(r.Path("other"), r.Dir+".other"))
			require.NoError(t, os.Symlink(r.Dir+".other", r.Path("other")))
		},
	} {
		r := sample(t, nil)
		spoil(r)
		before := maps.Clone(r.snapshot())
		done := r.repair(noAPI())
		assert.Contains(t, strings.Join(done.Problems, ""), want)
		assert.NotEmpty(t, done.Faults)
		assert.Equal(t, before, r.snapshot())
	}
}

func TestEveryFaultInSealing(t *testing.T) {
	sealing := func(c *crash) *crash {
		c.step = func() error {
			_, _, err := c.Seal(c.Context(), []Statement{statement("contoso", 1), statement("contoso", 2)})
			return err
		}
		c.trusted.Sealed = sealedFrom(1, 2).Sealed
		return c
	}
	t.Run("first seals", func(t *testing.T) {
		eachFault(t, func(t *testing.T) *crash { return sealing(newCrash(t, on(1, 0, 2))) })
	})
	t.Run("after a kill, with a new key", func(t *testing.T) {
		eachFault(t, func(t *testing.T) *crash {
			c := sealing(newCrash(t, on(1, 0, 2)))
			require.False(t, c.suffer(faultfs.Fault{Call: faultfs.Call{Op: faultfs.Write, Nth: 3}, Effect: faultfs.Kill, Short: true}))
			return sealing(c.withKey(otherKey))
		})
	})
	t.Run("a late record", func(t *testing.T) {
		eachFault(t, func(t *testing.T) *crash {
			c := newCrash(t, on(1, 0, 2))
			c.seal(1)
			return c.appending(on(1, 2, 1))
		})
	})
}

func TestEveryFaultInARepair(t *testing.T) {
	for name, from := range map[string]func(*crash) Sources{
		"from the API":  func(*crash) Sources { return havingCollected(apiWith(on(0, 0, 4)), 4) },
		"from a mirror": func(c *crash) Sources { return mirrorOf(c.snapshot()) },
	} {
		t.Run(name, func(t *testing.T) {
			eachFault(t, func(t *testing.T) *crash {
				c := newCrash(t, on(0, 0, 2), on(0, 2, 2))
				c.seal(0)
				sources := from(c)
				c.put(nameOf(0), flip(c.get(nameOf(0)), 20, 1))
				c.faulty.Settle()
				c.safe, c.damaged = on(0, 2, 2), nameOf(0)
				c.step = func() error {
					sources.Aside = c.TempDir()
					done, err := c.Repair(c.Context(), sources, nil)
					if err == nil && len(done.Problems) > 0 {
						err = errors.New(done.Problems[0])
					}
					return err
				}
				return c
			})
		})
	}
}

func TestEveryFaultInTheChangeOfFormat(t *testing.T) {
	eachFault(t, func(t *testing.T) *crash {
		c := newCrash(t)
		require.NoError(t, os.CopyFS(c.Dir, os.DirFS("../../test/e2e/testdata/format-1/vault")))
		c.faulty.Settle()
		before := c.verify(Demands{})
		require.Equal(t, 1, before.Format)
		lines, err := c.readAll()
		require.NoError(t, err)
		for _, line := range lines {
			var event audit.Event
			require.True(t, ParseLine([]byte(line), &event))
			c.safe = append(c.safe, event)
		}
		c.head, c.trusted = before.Head, Demands{Head: before.Head}
		const secondOfJanuary2026 = 4021
		return c.appending(on(secondOfJanuary2026, 0, 2))
	})
}
