package syslog

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"auditshipper/internal/sinks/sinktest"
)

func TestEarlyClosesResendWithGrowingPausesAndEndWithAWarning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core, logs := observer.New(zap.WarnLevel)
		p := postponed{log: zap.New(core)}
		var pauses []time.Duration
		for p.add([]sentBatch{{frames: []byte("m"), messages: 1}}, true); len(p.batches) > 0; {
			pauses = append(pauses, time.Until(p.batches[0].due))
			if due, _ := p.split(); len(due) == 0 {
				<-time.After(time.Until(p.batches[0].due))
			}
			var due []sentBatch
			due, p.batches = p.split()
			require.Len(t, due, 1)
			p.add(due, true)
		}
		assert.True(t, slices.IsSorted(pauses))
		assert.Len(t, slices.Compact(pauses), 9)
		assert.Equal(t, 1, logs.FilterMessageSnippet("gave up").Len())

		p.add([]sentBatch{{frames: []byte("m"), messages: 1, resent: 50}}, false)
		assert.Len(t, p.batches, 1, "what was certainly not read is never given up")
	})
}

func TestAReceiverThatClosesEarlyHoldsNoLaterMessage(t *testing.T) {
	each(t, "tcp tls", func(t *testing.T, scheme string) {
		s := newStandIn(t, scheme)
		opened := s.open()
		sender, first := opened.(*sink).sender.(*stream), sinktest.Events(0, 1)[0].ID.String()
		copies := func() int {
			return len(slices.DeleteFunc(s.received(), func(id string) bool { return id != first }))
		}
		write(t, opened, 0, 1)
		s.await(0)
		// Its next pause is long.
		require.NoError(t, sender.withLock(t.Context(), func() error { sender.recent.batches[0].resent = 6; return nil }))
		s.hangUp()
		require.Eventually(t, func() (noticed bool) {
			_ = sender.withLock(t.Context(), func() error { noticed = len(sender.postponed.batches) > 0; return nil })
			return noticed
		}, 30*time.Second, 5*time.Millisecond)

		write(t, opened, 1, 1)
		s.await(1)
		assert.Equal(t, 1, copies())

		// A connection that outlasts earlyCloseLimit shows that the backend is up.
		require.NoError(t, sender.withLock(t.Context(), func() error { sender.link.opened = time.Now().Add(-earlyCloseLimit); return nil }))
		require.Eventually(t, func() bool { return copies() == 2 }, 30*time.Second, 5*time.Millisecond)
	})
}
