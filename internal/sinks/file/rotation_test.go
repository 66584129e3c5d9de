package file

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/platform/durable/faultfs"
	"auditshipper/internal/sinks"
)

// eachRotation runs the test on an empty file and on one with earlier lines.
// arrange returns the batch that makes six lines in all.
func eachRotation(t *testing.T, test func(t *testing.T, arrange func(*testing.T) (*rig, sinks.Batch), rotate func(*rig))) {
	for name, rotate := range rotations {
		for _, earlier := range []int{0, 2} {
			t.Run(fmt.Sprintf("%s after %d lines", name, earlier), func(t *testing.T) {
				test(t, func(t *testing.T) (*rig, sinks.Batch) {
					r := newRig(t, "a.log")
					require.NoError(t, os.WriteFile(r.at("a.log"), []byte(lines(0, earlier)), 0o600))
					r.disk.Settle()
					return r, batchOf(earlier, 6-earlier)
				}, func(r *rig) { rotate(r.t, r.at("a.log")) })
			})
		}
	}
}

func TestRotationBetweenBatches(t *testing.T) {
	eachRotation(t, func(t *testing.T, arrange func(*testing.T) (*rig, sinks.Batch), rotate func(*rig)) {
		r, batch := arrange(t)
		r.write(batch)
		rotate(r)
		r.disk.Settle()
		files := r.finish(batchOf(6, 2))
		assert.Equal(t, lines(6, 2), files["a.log"])
		assert.Equal(t, lines(0, 8), joined(files))
	})
}

func TestRotationBetweenEveryFaultAndTheRestart(t *testing.T) {
	eachRotation(t, func(t *testing.T, arrange func(*testing.T) (*rig, sinks.Batch), rotate func(*rig)) {
		eachFault(t, arrange, func(r *rig, batch sinks.Batch) {
			rotate(r)
			r.disk.Settle()
			assert.Equal(r.t, lines(0, 6), joined(r.finish(batch)))
		})
	})
}

func TestEveryFaultWhileRecoveringFromARotatedFile(t *testing.T) {
	eachRotation(t, func(t *testing.T, arrange func(*testing.T) (*rig, sinks.Batch), rotate func(*rig)) {
		eachFault(t, func(t *testing.T) (*rig, sinks.Batch) {
			r, batch := arrange(t)
			r.suffer(batch, killedInWrite)
			rotate(r)
			r.disk.Settle()
			return r, batch
		}, func(r *rig, batch sinks.Batch) {
			assert.Equal(r.t, lines(0, 6), joined(r.finish(batch)))
		})
	})
}

func TestRotationAtEveryCall(t *testing.T) {
	eachRotation(t, func(t *testing.T, arrange func(*testing.T) (*rig, sinks.Batch), rotate func(*rig)) {
		for _, state := range []string{"fresh", "torn", "repeated"} {
			prepare := func(t *testing.T) (*rig, sinks.Batch) {
				r, batch := arrange(t)
				if state == "torn" {
					r.suffer(batch, killedInWrite)
				}
				return r, batch
			}
			r, batch := prepare(t)
			for _, call := range r.record(batch) {
				t.Run(fmt.Sprint(state, call), func(t *testing.T) {
					r, batch := prepare(t)
					r.disk.Inject(faultfs.Fault{Call: call, Before: func() { rotate(r) }})
					r.write(batch)
					if state == "repeated" {
						r.restart()
						r.write(batch)
					}
					files := r.files()
					if state == "torn" && call.Op == faultfs.Write && strings.Contains(t.Name(), "copytruncate") {
						// No check can close the gap before a write, so lines may repeat here.
						written := slices.Collect(strings.Lines(files["a.log.1"] + "\n" + files["a.log"]))
						assert.Subset(t, written, slices.Collect(strings.Lines(lines(0, 6))))
						return
					}
					assert.Equal(t, lines(0, 6), joined(files))
				})
			}
		}
	})
}

func TestUnsyncedLinesInARenamedFileAreMadeDurable(t *testing.T) {
	r, batch := newRig(t, "a.log"), batchOf(0, 4)
	r.suffer(batch, faultfs.Fault{Call: at(faultfs.Sync, 1), Effect: faultfs.Fail})
	rotations["rename"](t, r.at("a.log"))
	assert.Equal(t, lines(0, 4), joined(r.finish(batch)))
}

func TestDeletedFileGetsTheWholeBatch(t *testing.T) {
	for _, fault := range []faultfs.Fault{killedInWrite, killedAtSync} {
		r, batch := newRig(t, "logs/a.log"), batchOf(2, 4)
		r.write(batchOf(0, 2))
		r.suffer(batch, fault)
		require.NoError(t, os.RemoveAll(r.at("logs")))
		assert.Equal(t, map[string]string{"logs/a.log": lines(2, 4)}, r.finish(batch))
	}
}

func TestFileDeletedDuringAWrite(t *testing.T) {
	for _, op := range []faultfs.Op{faultfs.SyncDir, faultfs.Write, faultfs.Sync} {
		r := newRig(t, "a.log")
		r.disk.Inject(faultfs.Fault{Call: at(op, 1), Before: func() { require.NoError(t, os.Remove(r.at("a.log"))) }})
		assert.Equal(t, map[string]string{"a.log": lines(0, 3)}, r.finish(batchOf(0, 3)), op)
	}
}

func TestIdenticalLinesInAnOlderRotationAreNotTakenForTheBatch(t *testing.T) {
	r, batch := newRig(t, "a.log"), batchOf(0, 3)
	r.write(batchOf(0, 3))
	rotations["copytruncate"](t, r.at("a.log"))
	// A clock that was set back must not make the old copy look new.
	require.NoError(t, os.Chtimes(r.at("a.log.1"), time.Time{}, time.Now().Add(time.Hour)))
	r.disk.Settle()
	r.suffer(batch, faultfs.Fault{Call: at(faultfs.Write, 1), Effect: faultfs.Kill})
	assert.Equal(t, map[string]string{"a.log": lines(0, 3), "a.log.1": lines(0, 3)}, r.finish(batch))
}
