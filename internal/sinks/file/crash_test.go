package file

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/platform/durable/faultfs"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
)

// eachFault runs check for every fault of every call in the write that arrange sets up.
func eachFault(t *testing.T, arrange func(*testing.T) (*rig, sinks.Batch), check func(*rig, sinks.Batch)) {
	r, batch := arrange(t)
	for _, fault := range faultfs.Every(r.record(batch)) {
		t.Run(fault.String(), func(t *testing.T) {
			r, batch := arrange(t)
			r.suffer(batch, fault)
			check(r, batch)
		})
	}
}

func TestEveryFaultInNewFolders(t *testing.T) {
	ours := sinktest.Events(0, 4)
	theirs := []audit.Event{sinktest.Event("other", `{"a":1}`, 1), sinktest.Event("other", `{"a":1}`, 2)}
	eachFault(t, func(t *testing.T) (*rig, sinks.Batch) {
		return newRig(t, "{tenant}/%Y/a.log"), sinktest.Batch(slices.Concat(ours[:2], theirs, ours[2:])...)
	}, func(r *rig, batch sinks.Batch) {
		assert.Equal(r.t, map[string]string{"contoso/2024/a.log": linesOf(ours), "other/2024/a.log": linesOf(theirs)}, r.finish(batch))
	})
}

func TestEveryFaultBehindEarlierText(t *testing.T) {
	for name, c := range map[string]struct{ before, want string }{
		"the same lines":       {lines(0, 4), lines(0, 4) + lines(0, 4)},
		"more than the anchor": {lines(10, 100), lines(10, 100) + lines(0, 4)},
		"an unfinished line":   {"stranger", "stranger\n" + lines(0, 4)},
	} {
		t.Run(name, func(t *testing.T) {
			eachFault(t, func(t *testing.T) (*rig, sinks.Batch) {
				r := newRig(t, "a.log")
				require.NoError(t, os.WriteFile(r.at("a.log"), []byte(c.before), 0o600))
				r.disk.Settle()
				return r, batchOf(0, 4)
			}, func(r *rig, batch sinks.Batch) {
				assert.Equal(r.t, map[string]string{"a.log": c.want}, r.finish(batch))
			})
		})
	}
}

func TestEveryFaultDuringRecovery(t *testing.T) {
	for _, first := range []faultfs.Fault{killedInWrite, killedAtSync, {Call: at(faultfs.Sync, 1), Effect: faultfs.Fail}} {
		t.Run(first.String(), func(t *testing.T) {
			eachFault(t, func(t *testing.T) (*rig, sinks.Batch) {
				r, batch := newRig(t, "a.log"), batchOf(2, 4)
				r.write(batchOf(0, 2))
				r.suffer(batch, first)
				return r, batch
			}, func(r *rig, batch sinks.Batch) {
				assert.Equal(r.t, map[string]string{"a.log": lines(0, 6)}, r.finish(batch))
			})
		})
	}
}

func TestCrashBeforeTheCursorMoves(t *testing.T) {
	r, batch := newRig(t, "a.log"), batchOf(0, 3)
	for range 3 {
		assert.Equal(t, map[string]string{"a.log": lines(0, 3)}, r.finish(batch))
		r.restart()
	}
}

func TestTornAtEveryByte(t *testing.T) {
	want := lines(0, 3)
	for size := len(lines(0, 1)); size <= len(want); size++ {
		r, batch := newRig(t, "a.log"), batchOf(1, 2)
		r.write(batchOf(0, 1))
		r.suffer(batch, killedAtSync)
		require.NoError(t, os.Truncate(r.at("a.log"), int64(size)))
		require.Equal(t, want, r.finish(batch)["a.log"], "cut to %d bytes", size)
	}
}

func TestForeignBytesBehindATornLineStay(t *testing.T) {
	for _, foreign := range []string{"\x00\x00\x00", "another writer\n"} {
		r, batch := newRig(t, "a.log"), batchOf(0, 4)
		r.suffer(batch, killedInWrite)
		torn := read(t, r.at("a.log"))
		require.NoError(t, os.WriteFile(r.at("a.log"), []byte(torn+foreign), 0o600))
		assert.Equal(t, torn+strings.TrimSuffix(foreign, "\n")+"\n"+lines(2, 2), r.finish(batch)["a.log"])
	}
}

func TestNothingIsWrittenWithoutANote(t *testing.T) {
	r, journal := newRig(t, "a.log"), &sinktest.Journal{Err: errors.New("no room")}
	require.ErrorIs(t, r.sink.Write(t.Context(), sinks.Batch{Events: sinktest.Events(0, 2), Journal: journal}), journal.Err)
	assert.Empty(t, r.files()["a.log"])
}

func TestUnreadableNoteLosesNothing(t *testing.T) {
	r, batch := newRig(t, "a.log"), batchOf(0, 2)
	require.NoError(t, batch.Journal.Save([]byte("nonsense")))
	assert.Equal(t, lines(0, 2), r.finish(batch)["a.log"])
}

func TestFullDiskNamesThePathAndTheFix(t *testing.T) {
	r := newRig(t, "a.log")
	r.disk.Inject(faultfs.Fault{Call: at(faultfs.Write, 1), Effect: faultfs.NoSpace})
	err := r.sink.Write(t.Context(), batchOf(0, 1))
	assert.ErrorContains(t, err, r.at("a.log"))
	assert.ErrorContains(t, err, "free some space")
}
