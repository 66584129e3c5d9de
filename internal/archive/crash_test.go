package archive

import (
	"crypto/ed25519"
	"errors"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/platform/durable/faultfs"
)

// crash is a change that is about to be spoiled.
type crash struct {
	*rig
	faulty *faultfs.FS
	step   func() error
	// safe is what must be there throughout, and want all that is there in the end.
	safe, want []audit.Event
	trusted    Demands
	// head is the last one that was acknowledged.
	head string
	// damaged names a file that may be at fault until the step is done.
	damaged string
}

func newCrash(t *testing.T, earlier ...[]audit.Event) *crash {
	disk := faultfs.New(t)
	c := &crash{rig: newRigIn(t, disk, filepath.Join(disk.Root, "archive"), ourKey), faulty: disk, trusted: trusting(ourKey)}
	c.add(earlier...)
	c.safe, c.want, c.head = slices.Concat(earlier...), slices.Concat(earlier...), c.Head()
	return c
}

func (c *crash) appending(batch []audit.Event) *crash {
	c.step, c.want = func() error { return c.Append(c.Context(), batch) }, slices.Concat(c.safe, batch)
	return c
}

func (c *crash) withKey(key ed25519.PrivateKey) *crash {
	c.restart(key)
	c.trusted = trusting(ourKey, key)
	return c
}

// suffer reports whether the step was acknowledged in spite of the fault.
func (c *crash) suffer(fault faultfs.Fault) bool {
	c.faulty.Inject(fault)
	err := c.step()
	require.Contains(c, c.faulty.Calls(), fault.Call)
	if c.faulty.Dead() {
		c.faulty.Restart()
		c.restart(c.Key)
	}
	c.faulty.Inject()
	return err == nil
}

func (c *crash) requireNothingLost() {
	if c.head == "" {
		// A first write may leave no manifest, or one with no entry, but then nothing else.
		if _, err := Open(c.Dir); errors.Is(err, ErrNoArchive) || len(c.snapshot()) == 1 && len(c.manifestLines()) == 0 {
			return
		}
	}
	for _, fault := range c.verify(Demands{Keys: c.trusted.Keys, Head: c.head}).Faults {
		require.Equal(c, c.damaged, fault.File, fault)
	}
	lines, err := c.readAll()
	if c.damaged == "" {
		require.NoError(c, err)
	}
	require.Subset(c, lines, linesOf(c.safe))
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
			c.requireHolds(c.want)
			require.Empty(t, c.faults(Demands{Keys: c.trusted.Keys, Head: c.Head()}))
			require.Empty(t, c.faults(c.trusted))
		})
	}
	return calls
}

func firstBatch(t *testing.T) *crash { return newCrash(t).appending(on(0, 0, 3)) }

// laterBatch adds to a file, to a folder and to the archive.
func laterBatch(t *testing.T) *crash {
	return newCrash(t, on(0, 0, 2)).appending(slices.Concat(on(0, 2, 2), on(1, 0, 2), on(2, 0, 2)))
}

// expiry empties a month and a year, and takes a day from the next.
func expiry(t *testing.T) *crash {
	c := newCrash(t, slices.Concat(on(1, 0, 1), on(2, 0, 1), on(3, 0, 1)))
	c.step, c.safe, c.want = func() error { return c.Tend(c.Context(), date(3)) }, on(3, 0, 1), on(3, 0, 1)
	return c
}

func TestEveryFaultInTheFirstBatch(t *testing.T) { eachFault(t, firstBatch) }
func TestEveryFaultInALaterBatch(t *testing.T)   { eachFault(t, laterBatch) }
func TestEveryFaultInAnExpiry(t *testing.T)      { eachFault(t, expiry) }

func TestEveryFaultInAChangeOfKey(t *testing.T) {
	eachFault(t, func(t *testing.T) *crash { return newCrash(t, on(0, 0, 2)).withKey(otherKey).appending(on(0, 2, 2)) })
}

func TestEveryFaultDuringRecovery(t *testing.T) {
	sameFile := func(t *testing.T) *crash { return newCrash(t, on(0, 0, 2)).appending(on(0, 2, 2)) }
	newFile := func(t *testing.T) *crash { return newCrash(t, on(0, 0, 2)).appending(on(1, 0, 2)) }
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
		"torn announcement":    {sameFile, at(faultfs.Kill, faultfs.Write, 1), ourKey, faultfs.Truncate},
		"torn frame, new key":  {sameFile, at(faultfs.Kill, faultfs.Write, 2), otherKey, faultfs.Truncate},
		"torn new file":        {newFile, at(faultfs.Kill, faultfs.Write, 2), ourKey, faultfs.Remove},
		"new file not stored":  {newFile, at(faultfs.Fail, faultfs.Sync, 2), ourKey, faultfs.Write},
		"commit not stored":    {sameFile, at(faultfs.Fail, faultfs.Sync, 3), ourKey, faultfs.Write},
		"expiry left unsynced": {expiry, at(faultfs.Kill, faultfs.SyncDir, 1), ourKey, faultfs.Remove},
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
		c.step, c.want = func() error { return c.Tend(c.Context(), time.Time{}) }, c.safe
		return c
	}
	t.Run("new archive", func(t *testing.T) {
		eachFault(t, func(t *testing.T) *crash { return tending(newCrash(t)) })
	})
	for name, n := range map[string]int{"torn frame": 0, "torn new file": 1} {
		t.Run(name, func(t *testing.T) {
			eachFault(t, func(t *testing.T) *crash {
				c := newCrash(t, on(0, 0, 2)).appending(on(n, 2, 2))
				require.False(t, c.suffer(faultfs.Fault{Call: faultfs.Call{Op: faultfs.Write, Nth: 2}, Effect: faultfs.Kill, Short: true}))
				c.faulty.Settle() // The kernel stores the torn bytes in its own time.
				return tending(c)
			})
		})
	}
}

func TestTornAtEveryByte(t *testing.T) {
	r := newRig(t, nil)
	r.add(on(0, 0, 1))
	manifestSize, fileSize := len(r.get(ManifestName)), len(r.get(nameOf(0)))
	r.add(on(0, 1, 1))
	committed, file := r.get(ManifestName), r.get(nameOf(0))
	r.dropCommit()
	announced := r.get(ManifestName)
	recovers := func(manifest, file string) {
		r.put(ManifestName, manifest)
		r.put(nameOf(0), file)
		report := r.verify(Demands{})
		require.Empty(t, report.Faults)
		require.Contains(t, report.Unfinished, ManifestName)
		r.restart(nil)
		r.add(on(0, 1, 1))
		r.requireHolds(on(0, 0, 2))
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
