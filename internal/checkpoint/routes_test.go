package checkpoint

import (
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
)

func closed(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}

func TestACommitWakesOnlyTheSinksThatItConcerns(t *testing.T) {
	r := newRig(t)
	ours, theirs := r.CursorChanged("Ours"), r.CursorChanged("theirs")
	r.add(to("ours"), records(0, 3))
	assert.True(t, closed(ours))
	assert.False(t, closed(theirs))

	ours = r.CursorChanged("ours")
	_, err := r.UpdateTenant("id", func(tenant *Tenant) { tenant.Mark = epoch })
	require.NoError(t, err)
	assert.False(t, closed(ours))
}

func TestEachSinkFindsItsBlocksAcrossARestartAndAFailedCommit(t *testing.T) {
	r := newRig(t)
	want := map[string][]audit.Event{}
	for n := range 30 {
		sink := fmt.Sprint("s", n%3)
		switch n {
		case 10:
			r.reopen()
		case 20:
			// The numbers of these blocks go to other sinks.
			require.Error(t, r.update(func(t *txn) error {
				return errors.Join(t.spool(events(100, 2500), []string{"s0"}), errors.New("the disk is full"))
			}))
		case 25:
			assert.Equal(t, want["s1"], r.drain("s1"))
			want["s1"] = nil
		}
		r.add(to(sink), records(n, 1))
		want[sink] = append(want[sink], events(n, 1)...)
	}
	for sink, events := range want {
		assert.Equal(t, events, r.drain(sink), sink)
	}
	assert.Zero(t, r.SpoolBytes())
}
