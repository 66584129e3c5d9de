package writer_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/platform/durable/faultfs"
)

// noRoomToAnnounce fails the entry that announces an expiry.
var noRoomToAnnounce = faultfs.Fault{Call: faultfs.Call{Op: faultfs.Write, Nth: 1}, Effect: faultfs.NoSpace}

func TestExpiryOnAFullDiskEmptiesItsFilesFirst(t *testing.T) {
	c := expiry(t)
	var beforeSecondTry map[string]string
	c.faulty.Inject(noRoomToAnnounce, faultfs.Fault{Call: faultfs.Call{Op: faultfs.Write, Nth: 2}, Before: func() { beforeSecondTry = c.Snapshot() }})

	require.NoError(t, c.step())

	require.Contains(t, beforeSecondTry, NameOf(1))
	assert.Empty(t, beforeSecondTry[NameOf(1)])
	assert.Equal(t, c.Get(NameOf(3)), beforeSecondTry[NameOf(3)])
	c.faulty.CutPower()
	c.RequireHolds(c.want)
	assert.Empty(t, c.Faults(c.trusted))
}

func TestExpiryWithRoomEmptiesNoFile(t *testing.T) {
	c := expiry(t)
	c.faulty.Inject()

	require.NoError(t, c.step())

	assert.NotContains(t, c.faulty.Calls(), faultfs.Call{Op: faultfs.Truncate, Nth: 1})
}

func TestEveryFaultInAnExpiryOnAFullDisk(t *testing.T) {
	c := expiry(t)
	c.faulty.Inject(noRoomToAnnounce)
	require.NoError(t, c.step())
	calls := c.faulty.Calls()
	afterRefusal := calls[slices.Index(calls, noRoomToAnnounce.Call)+1:]
	require.Contains(t, afterRefusal, faultfs.Call{Op: faultfs.Truncate, Nth: 2})

	for _, fault := range faultfs.Every(afterRefusal) {
		t.Run(fault.String(), func(t *testing.T) {
			t.Parallel()
			c := expiry(t)
			c.faulty.Inject(noRoomToAnnounce, fault)
			err := c.step()
			require.Contains(t, c.faulty.Calls(), fault.Call)
			if c.faulty.Dead() {
				c.faulty.Restart()
				c.Restart(c.Key)
			}
			c.faulty.Inject()
			if err != nil {
				for _, found := range c.Verify(c.trusted).Faults {
					require.NotContains(t, []string{NameOf(3), archive.ManifestName}, found.File, "only what was to expire may be at fault")
				}
				require.NoError(t, c.step())
			}

			c.faulty.CutPower()
			c.RequireHolds(c.want)
			require.Empty(t, c.Faults(c.trusted))
		})
	}
}
