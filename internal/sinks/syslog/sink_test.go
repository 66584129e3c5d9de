package syslog

import (
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
)

func each(t *testing.T, schemes string, test func(t *testing.T, scheme string)) {
	t.Parallel()
	for scheme := range strings.FieldsSeq(schemes) {
		t.Run(scheme, func(t *testing.T) { t.Parallel(); test(t, scheme) })
	}
}

func write(t *testing.T, sink sinks.Sink, first, count int) {
	t.Helper()
	require.NoError(t, sink.Write(t.Context(), sinktest.Batch(sinktest.Events(first, count)...)))
}

func long(size int) audit.Event {
	return sinktest.Event(sinktest.Tenant, `{"comment":"`+strings.Repeat("x", size)+`"}`, 1)
}

func (s *standIn) openWith(env sinks.Env, keys string) sinks.Sink {
	target, err := sinktest.Configure(s.t, Configure, s.keys+keys)
	require.NoError(s.t, err)
	sink, err := target.Open(env)
	require.NoError(s.t, err)
	s.t.Cleanup(func() { _ = sink.Close() })
	return sink
}

func TestContract(t *testing.T) {
	each(t, "udp tcp tls relp relps", func(t *testing.T, scheme string) {
		sinktest.Contract(t, func(t *testing.T) sinktest.Subject {
			s := newStandIn(t, scheme)
			subject := sinktest.Subject{Open: s.open, Received: s.received, Break: func() func() { s.stop(); return s.start }}
			if strings.HasPrefix(scheme, "relp") {
				subject.Stall = s.stall // Elsewhere a small batch fits the socket's buffer.
			}
			if scheme != "udp" {
				subject.Poison = func() audit.Event {
					s.mu.Lock()
					defer s.mu.Unlock()
					s.maxBytes = 8192
					return long(9000)
				}
			}
			return subject
		})
	})
}

func TestAnIdleCloseCostsNoErrorAndNoDuplicate(t *testing.T) {
	each(t, "tcp tls relp relps", func(t *testing.T, scheme string) {
		s := newStandIn(t, scheme)
		opened := s.open()
		write(t, opened, 0, 5)
		s.await(4)
		var ended chan struct{}
		if sender, ok := opened.(*sink).sender.(*stream); ok {
			require.NoError(t, sender.withLock(t.Context(), func() error {
				sender.link.opened, sender.link.lastWrite, ended = time.Now().Add(-earlyCloseLimit), time.Now().Add(-idle), sender.link.ended
				return nil
			}))
		}
		s.hangUp()
		if ended != nil {
			<-ended
		}
		write(t, opened, 5, 5)
		s.await(9)
		assert.Equal(t, sinktest.IDs(sinktest.Events(0, 10)), s.received())
	})
}

func TestWhatABreakSwallowedComesAgainWithoutAnotherBatch(t *testing.T) {
	each(t, "tcp tls", func(t *testing.T, scheme string) {
		// The receiver reads all of a small batch, and leaves some of a large one.
		for _, count := range []int{1, 100} {
			s := newStandIn(t, scheme)
			release := s.stall()
			write(t, s.open(), 0, count)
			s.hangUp()
			release()
			s.await(count - 1)
			assert.Equal(t, sinktest.IDs(sinktest.Events(0, count)), s.received())
		}
	})
}

func TestACancelledWriteGoesAgainFromAFrameBoundary(t *testing.T) {
	each(t, "tcp tls", func(t *testing.T, scheme string) {
		s := newStandIn(t, scheme)
		sink := s.open()
		release := s.stall()
		batch := sinktest.Batch(append(slices.Repeat([]audit.Event{long(50_000)}, 160), sinktest.Events(0, 1)...)...)
		ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
		defer cancel()
		require.ErrorIs(t, sink.Write(ctx, batch), context.DeadlineExceeded)
		release()
		require.NoError(t, sink.Write(t.Context(), batch))
		s.await(0)
		assert.NotContains(t, s.received(), "malformed")
	})
}

func TestAProxyThatReadsAndHangsUpHoldsTheCursor(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = conn.Read(make([]byte, 4096))
			_ = conn.Close()
		}
	}()
	sink := sinktest.Open(t, Configure, "address: tcp://"+listener.Addr().String())
	defer sink.Close()
	assert.ErrorIs(t, sink.Write(t.Context(), sinktest.Batch(sinktest.Events(0, 1)...)), io.EOF)
}

func TestClosingWarnsOfMessagesInDoubt(t *testing.T) {
	t.Parallel()
	s, env := newStandIn(t, "tcp"), sinktest.Env()
	core, logs := observer.New(zap.WarnLevel)
	env.Log = zap.New(core)
	sink := s.openWith(env, "")
	defer s.stall()()
	write(t, sink, 0, 100)
	s.stop()
	require.Error(t, sink.Close())
	assert.Equal(t, 1, logs.FilterField(zap.Int("messages", 100)).Len())
}

func TestTheWindowIsBounded(t *testing.T) {
	var w window
	for range 20 {
		w.add(make([]byte, 1<<20), 1)
	}
	assert.Len(t, w.batches, windowBytes>>20)
	w.grow(trustAfter / 2)
	w.add([]byte("new"), 1)
	w.grow(trustAfter / 2)
	w.markForResendOnce()
	frames, _ := w.contents()
	assert.Equal(t, "new", string(frames))
	assert.True(t, w.needsResend)
	w.markForResendOnce()
	assert.False(t, w.needsResend, "a receiver that always hangs up early would get copies for ever")
}

func TestAShortenedMessageCountsOnceItIsDelivered(t *testing.T) {
	each(t, "udp tcp relp", func(t *testing.T, scheme string) {
		s, env := newStandIn(t, scheme), sinktest.Env()
		sink := s.openWith(env, "max_message_size: 1180")
		batch := sinktest.Batch(long(10), long(5000))
		s.stop()
		require.ErrorContains(t, sink.Write(t.Context(), batch), "check that it is running")
		s.start()
		require.NoError(t, sink.Write(t.Context(), batch))
		assert.EqualValues(t, 1, env.Shortened.Load())
	})
}

func TestCheckSendsNothing(t *testing.T) {
	each(t, "udp tcp tls relp relps", func(t *testing.T, scheme string) {
		s := newStandIn(t, scheme)
		sink := s.open()
		found, err := sink.(sinks.Checker).Check(t.Context())
		require.NoError(t, err)
		assert.Contains(t, found, s.address)
		write(t, sink, 0, 1)
		s.await(0)
		assert.Len(t, s.received(), 1)
		s.stop()
		if scheme != "udp" {
			_, err = sink.(sinks.Checker).Check(t.Context())
			assert.ErrorContains(t, err, "check that it is running")
		}
	})
}

func TestAnUnknownCertificateIsRefused(t *testing.T) {
	each(t, "tls relps", func(t *testing.T, scheme string) {
		s := newStandIn(t, scheme)
		s.keys = fmt.Sprintf("address: %s://%s", scheme, s.address)
		assert.ErrorContains(t, s.open().Write(t.Context(), sinktest.Batch(long(1))), "set tls.ca_file")
	})
}

func TestDatagramsKeepToTheirRate(t *testing.T) {
	t.Parallel()
	sink := newStandIn(t, "udp").openWith(sinktest.Env(), "messages_per_second: 1")
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	var partial *sinks.Partial
	require.ErrorAs(t, sink.Write(ctx, sinktest.Batch(sinktest.Events(0, 3)...)), &partial)
	assert.Equal(t, []int{1, 2}, partial.Unsent)
}
