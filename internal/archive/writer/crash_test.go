package writer_test

import (
	"crypto/ed25519"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit"
	"auditshipper/internal/platform/durable/faultfs"
)

// crash is a change that is about to be spoiled.
type crash struct {
	*Rig
	faulty *faultfs.FS
	step   func() error
	// safe is what must be there throughout, and want all that is there in the end.
	safe, want []audit.Event
	trusted    verify.Policy
	// head is the last one that was acknowledged.
	head string
	// damaged names a file that may be at fault until the step is done.
	damaged string
}

func newCrash(t *testing.T, earlier ...[]audit.Event) *crash {
	faulty := faultfs.New(t)
	c := &crash{Rig: NewRigIn(t, faulty, filepath.Join(faulty.Root, "archive"), OurKey), faulty: faulty, trusted: Trusting(OurKey)}
	c.Add(earlier...)
	c.safe, c.want, c.head = slices.Concat(earlier...), slices.Concat(earlier...), c.Head()
	return c
}

func (c *crash) appending(batch []audit.Event) *crash {
	c.step, c.want = func() error { return c.Append(c.Context(), batch) }, slices.Concat(c.safe, batch)
	return c
}

func (c *crash) withKey(key ed25519.PrivateKey) *crash {
	c.Restart(key)
	c.trusted = Trusting(OurKey, key)
	return c
}

// suffer reports whether the step was acknowledged in spite of the fault.
func (c *crash) suffer(fault faultfs.Fault) bool {
	c.faulty.Inject(fault)
	err := c.step()
	require.Contains(c, c.faulty.Calls(), fault.Call)
	if c.faulty.Dead() {
		c.faulty.Restart()
		previous := c.Previous
		c.Restart(c.Key)
		c.Previous = previous
	}
	c.faulty.Inject()
	return err == nil
}

func (c *crash) requireNothingLost() {
	if c.head == "" {
		// A first write may leave no manifest, or one with no entry, but then nothing else.
		if _, err := reader.Open(c.Dir); errors.Is(err, archive.ErrNoArchive) || len(c.Snapshot()) == 1 && len(c.ManifestLines()) == 0 {
			return
		}
	}
	for _, fault := range c.Verify(verify.Policy{Trust: scan.Trust{Keys: c.trusted.Keys, Head: c.head}}).Faults {
		require.Equal(c, c.damaged, fault.File, fault)
	}
	lines, err := c.ReadAll()
	if c.damaged == "" {
		require.NoError(c, err)
	}
	require.Subset(c, lines, LinesOf(c.safe))
}

// eachFault spoils each call of the step in turn. Once the step has been
// acknowledged the power fails, so whatever was not synced shows.
func eachFault(t *testing.T, arrange func(*testing.T) *crash) (calls []faultfs.Call) {
	c := arrange(t)
	c.faulty.Inject()
	require.NoError(t, c.step())
	calls = c.faulty.Calls()
	for _, fault := range faultfs.Every(calls) {
		if fault.Effect == faultfs.NoSpace {
			continue // To the writer it is as any other failure.
		}
		t.Run(fault.String(), func(t *testing.T) {
			t.Parallel()
			c := arrange(t)
			if !c.suffer(fault) {
				c.requireNothingLost()
				require.NoError(t, c.step())
			}
			c.faulty.CutPower()
			c.RequireHolds(c.want)
			require.Empty(t, c.Faults(verify.Policy{Trust: scan.Trust{Keys: c.trusted.Keys, Head: c.Head()}}))
			require.Empty(t, c.Faults(c.trusted))
		})
	}
	return calls
}

func firstBatch(t *testing.T) *crash { return newCrash(t).appending(On(0, 0, 3)) }

// laterBatch adds to a file, to a folder and to the archive.
func laterBatch(t *testing.T) *crash {
	return newCrash(t, On(0, 0, 2)).appending(slices.Concat(On(0, 2, 2), On(1, 0, 2), On(2, 0, 2)))
}

// expiry empties a month and a year, and takes a day from the next.
func expiry(t *testing.T) *crash {
	c := newCrash(t, slices.Concat(On(1, 0, 1), On(2, 0, 1), On(3, 0, 1)))
	c.step, c.safe, c.want = func() error { return c.Maintain(c.Context(), Date(3)) }, On(3, 0, 1), On(3, 0, 1)
	return c
}

func TestEveryFaultInTheFirstBatch(t *testing.T) { eachFault(t, firstBatch) }
func TestEveryFaultInALaterBatch(t *testing.T)   { eachFault(t, laterBatch) }
func TestEveryFaultInAnExpiry(t *testing.T)      { eachFault(t, expiry) }

func TestEveryFaultInAChangeOfKey(t *testing.T) {
	eachFault(t, func(t *testing.T) *crash {
		return newCrash(t, On(0, 0, 2)).withKey(OtherKey).appending(On(0, 2, 2))
	})
}

func TestEveryFaultDuringRecovery(t *testing.T) {
	sameFile := func(t *testing.T) *crash {
		return newCrash(t, On(0, 0, 2)).appending(On(0, 2, 2))
	}
	newFile := func(t *testing.T) *crash {
		return newCrash(t, On(0, 0, 2)).appending(On(1, 0, 2))
	}
	at := func(effect faultfs.Effect, op faultfs.Op, nth int) faultfs.Fault {
		return faultfs.Fault{Call: faultfs.Call{Op: op, Nth: nth}, Effect: effect, Short: op == faultfs.Write}
	}
	for name, trial := range map[string]struct {
		arrange func(*testing.T) *crash
		first   faultfs.Fault
		key     ed25519.PrivateKey
		// needs is a call that shows that the recovery took the intended way.
		needs faultfs.Op
	}{
		"torn announcement":    {sameFile, at(faultfs.Kill, faultfs.Write, 1), OurKey, faultfs.Truncate},
		"torn frame, new key":  {sameFile, at(faultfs.Kill, faultfs.Write, 2), OtherKey, faultfs.Truncate},
		"torn new file":        {newFile, at(faultfs.Kill, faultfs.Write, 2), OurKey, faultfs.Remove},
		"new file not stored":  {newFile, at(faultfs.Fail, faultfs.Sync, 2), OurKey, faultfs.Write},
		"commit not stored":    {sameFile, at(faultfs.Fail, faultfs.Sync, 3), OurKey, faultfs.Write},
		"expiry left unsynced": {expiry, at(faultfs.Kill, faultfs.SyncDir, 1), OurKey, faultfs.Remove},
	} {
		t.Run(name, func(t *testing.T) {
			calls := eachFault(t, func(t *testing.T) *crash {
				c := trial.arrange(t)
				require.False(t, c.suffer(trial.first))
				return c.withKey(trial.key)
			})
			require.Contains(t, calls, faultfs.Call{Op: trial.needs, Nth: 1})
		})
	}
}

// No batch follows here, whose syncs could make up for one that is missing.
func TestEveryFaultInMaintenanceAlone(t *testing.T) {
	tending := func(c *crash) *crash {
		c.step, c.want = func() error { return c.Maintain(c.Context(), time.Time{}) }, c.safe
		return c
	}
	t.Run("new archive", func(t *testing.T) {
		eachFault(t, func(t *testing.T) *crash { return tending(newCrash(t)) })
	})
	for name, n := range map[string]int{"torn frame": 0, "torn new file": 1} {
		t.Run(name, func(t *testing.T) {
			eachFault(t, func(t *testing.T) *crash {
				c := newCrash(t, On(0, 0, 2)).appending(On(n, 2, 2))
				require.False(t, c.suffer(faultfs.Fault{Call: faultfs.Call{Op: faultfs.Write, Nth: 2}, Effect: faultfs.Kill, Short: true}))
				c.faulty.Settle() // The kernel stores the torn bytes in its own time.
				return tending(c)
			})
		})
	}
}

func TestTornAtEveryByte(t *testing.T) {
	r := NewRig(t, nil)
	r.Add(On(0, 0, 1))
	manifestSize, fileSize := len(r.Get(archive.ManifestName)), len(r.Get(NameOf(0)))
	r.Add(On(0, 1, 1))
	committed, file := r.Get(archive.ManifestName), r.Get(NameOf(0))
	r.DropCommit()
	announced := r.Get(archive.ManifestName)
	recovers := func(manifest, file string) {
		r.Put(archive.ManifestName, manifest)
		r.Put(NameOf(0), file)
		report := r.Verify(verify.Policy{})
		require.Empty(t, report.Faults)
		require.Contains(t, report.Unfinished, archive.ManifestName)
		r.Restart(nil)
		r.Add(On(0, 1, 1))
		r.RequireHolds(On(0, 0, 2))
	}
	for size := manifestSize + 1; size <= len(announced); size++ {
		recovers(announced[:size], file[:fileSize])
	}
	for size := fileSize; size <= len(file); size++ {
		recovers(announced, file[:size])
	}
	for size := len(announced); size < len(committed); size++ {
		recovers(committed[:size]+"\x00", file)
	}
}

func TestEveryFaultInSealing(t *testing.T) {
	sealing := func(c *crash) *crash {
		c.step = func() error {
			_, _, err := c.Seal(c.Context(), []archive.Statement{StatementOf("contoso", 1), StatementOf("contoso", 2)})
			return err
		}
		c.trusted.Sealed = SealedFrom(1, 2).Sealed
		return c
	}
	t.Run("first seals", func(t *testing.T) {
		eachFault(t, func(t *testing.T) *crash { return sealing(newCrash(t, On(1, 0, 2))) })
	})
	t.Run("after a kill, with a new key", func(t *testing.T) {
		eachFault(t, func(t *testing.T) *crash {
			c := sealing(newCrash(t, On(1, 0, 2)))
			require.False(t, c.suffer(faultfs.Fault{Call: faultfs.Call{Op: faultfs.Write, Nth: 3}, Effect: faultfs.Kill, Short: true}))
			return sealing(c.withKey(OtherKey))
		})
	})
	t.Run("a late record", func(t *testing.T) {
		eachFault(t, func(t *testing.T) *crash {
			c := newCrash(t, On(1, 0, 2))
			c.SealDays(1)
			return c.appending(On(1, 2, 1))
		})
	})
}

func TestEveryFaultInARepair(t *testing.T) {
	for name, from := range map[string]func(*crash) writer.Sources{
		"from the API":  func(*crash) writer.Sources { return havingCollected(APIWith(On(0, 0, 4)), 4) },
		"from a mirror": func(c *crash) writer.Sources { return mirrorOf(c.Snapshot()) },
	} {
		t.Run(name, func(t *testing.T) {
			eachFault(t, func(t *testing.T) *crash {
				c := newCrash(t, On(0, 0, 2), On(0, 2, 2))
				c.SealDays(0)
				sources := from(c)
				c.Put(NameOf(0), Flip(c.Get(NameOf(0)), 20, 1))
				c.faulty.Settle()
				c.safe, c.damaged = On(0, 2, 2), NameOf(0)
				c.step = func() error {
					sources.BackupDir = c.TempDir()
					done, err := c.Repair(c.Context(), sources, scan.Trust{}, nil)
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
		require.NoError(t, os.CopyFS(c.Dir, os.DirFS("../../../test/e2e/testdata/format-1/vault")))
		c.faulty.Settle()
		before := c.Verify(verify.Policy{})
		require.Equal(t, 1, before.Format)
		lines, err := c.ReadAll()
		require.NoError(t, err)
		for _, line := range lines {
			var event audit.Event
			require.True(t, reader.ParseLine([]byte(line), &event))
			c.safe = append(c.safe, event)
		}
		c.head, c.trusted = before.Head, verify.Policy{Trust: scan.Trust{Head: before.Head}}
		const secondOfJanuary2026 = 4021
		return c.appending(On(secondOfJanuary2026, 0, 2))
	})
}
