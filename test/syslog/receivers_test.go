package syslog_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/internal/sinks/syslog"
	"auditshipper/test/harness"
)

var servers = map[string]func(testing.TB, ...string) *server{"rsyslog": rsyslog, "syslog-ng": syslogNG}

func open(t testing.TB, keys string) sinks.Sink {
	sink := sinktest.Open(t, syslog.Configure, "{"+keys+"}")
	t.Cleanup(func() { _ = sink.Close() })
	return sink
}

func TestEachInputParsesEachMessage(t *testing.T) {
	harness.Slow(t)
	t.Parallel()
	for _, c := range []struct{ server, scheme, more string }{
		{"rsyslog", "udp", ""}, {"rsyslog", "tcp", ""}, {"rsyslog", "tcp", "framing: newline"},
		{"rsyslog", "tls", ""}, {"rsyslog", "tls", "framing: newline"}, {"rsyslog", "relp", ""}, {"rsyslog", "relps", ""},
		{"rsyslog", "udp", "protocol: rfc3164"}, {"rsyslog", "tcp", "protocol: rfc3164, framing: newline"},
		{"syslog-ng", "udp", ""}, {"syslog-ng", "tcp", ""}, {"syslog-ng", "tcp", "framing: newline"},
		{"syslog-ng", "tls", ""}, {"syslog-ng", "tcp", "protocol: rfc3164, framing: newline"},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			t.Parallel()
			s := servers[c.server](t)
			more := "facility: local3, hostname: shipper, " + c.more
			count := 50 // As datagrams, these fit the buffer of a server that is kept waiting.
			if c.scheme != "udp" {
				count, more = 600, "max_message_size: 128KiB, "+more
			}
			sink := open(t, s.keys(c.scheme, more))
			_, err := sink.(sinks.Checker).Check(t.Context())
			require.NoError(t, err)

			huge := sinktest.Event(sinktest.Tenant, `{"comment":"`+strings.Repeat("x", 300_000)+`"}`, 1)
			events := append(append(sinktest.Events(0, count), sinktest.OddEvents()...), huge)
			require.NoError(t, sink.Write(t.Context(), sinktest.Batch(events...)))
			require.NoError(t, sink.Close())

			messages := s.await(len(events))
			require.Len(t, messages, len(events))
			for i, got := range messages {
				want := message{"158", got.time, "shipper", "auditshipper", "-", string(format.JSON(nil, events[i]))}
				if !strings.Contains(c.more, "rfc3164") {
					want.id = events[i].ID.String()
					at, err := time.Parse(time.RFC3339, got.time)
					require.NoError(t, err)
					require.Equal(t, events[i].Time.Unix(), at.Unix())
				}
				require.Contains(t, got.time, events[i].Time.Format("-01-02T15:04:05"))
				if events[i].ID == huge.ID {
					require.True(t, json.Valid([]byte(got.text)), "the long message was cut")
					require.Contains(t, got.text, format.ShortenedMark)
					require.Greater(t, len(got.text), 65000)
					want.text = got.text
				}
				require.Equal(t, want, got)
			}
		})
	}
}

func TestEachFormatArrivesWithItsID(t *testing.T) {
	t.Parallel()
	s := rsyslog(t)
	events := sinktest.OddEvents()
	for n, name := range format.Names() {
		require.NoError(t, open(t, s.keys("relp", "format: "+name)).Write(t.Context(), sinktest.Batch(events...)))
		messages := s.await((n + 1) * len(events))[n*len(events):]
		require.Len(t, messages, len(events), name)
		for i, got := range messages {
			assert.Equal(t, events[i].ID.String(), got.id, name)
			assert.Equal(t, strings.TrimSpace(string(format.Named(name)(nil, events[i]))), got.text, name)
		}
	}
}

func TestAReceiverThatWantsACertificateHoldsTheCursor(t *testing.T) {
	t.Parallel()
	for _, c := range [][2]string{{"rsyslog", "tls"}, {"rsyslog", "relps"}, {"syslog-ng", "tls"}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			t.Parallel()
			s := servers[c[0]](t)
			keys, _, _ := strings.Cut(s.keys(c[1], ""), ", cert_file")
			sink := open(t, keys+"}")
			_, err := sink.(sinks.Checker).Check(t.Context())
			assert.ErrorContains(t, err, "tls.cert_file")
			assert.ErrorContains(t, sink.Write(t.Context(), sinktest.Batch(sinktest.Events(0, 3)...)), "tls.cert_file")
			assert.Empty(t, s.messages())
		})
	}
}

func TestAMessageOverSyslogNGsLimitHoldsTheCursor(t *testing.T) {
	t.Parallel()
	s := syslogNG(t, "log-msg-size(131072);", "")
	sink := open(t, s.keys("tcp", ""))
	require.NoError(t, sink.Write(t.Context(), sinktest.Batch(sinktest.Events(0, 1)...)))
	huge := sinktest.Batch(sinktest.Event(sinktest.Tenant, `{"comment":"`+strings.Repeat("x", 70_000)+`"}`, 1))
	require.ErrorContains(t, sink.Write(t.Context(), huge), "max_message_size")
	require.NoError(t, sink.Close())

	require.NoError(t, open(t, s.keys("tcp", "max_message_size: 64KiB")).Write(t.Context(), huge))
	s.process.Await("the shortened message has arrived", func() bool {
		return strings.Contains(fmt.Sprint(s.messages()), format.ShortenedMark)
	})
}

func TestAnAddressOfAnotherInputHoldsTheCursor(t *testing.T) {
	t.Parallel()
	s := rsyslog(t)
	for _, c := range [][2]string{{"tcp", "tls"}, {"tcp", "relp"}, {"relp", "relps"}, {"relps", "relp"}} {
		sink := open(t, fmt.Sprintf(`address: "%s://127.0.0.1:%s"`, c[0], s.ports[documentedPorts[c[1]]]))
		assert.ErrorContains(t, sink.Write(t.Context(), sinktest.Batch(sinktest.Events(0, 3)...)), "scheme", c)
	}
}

func BenchmarkRsyslog(b *testing.B) {
	batch := sinktest.Batch(slices.Repeat([]audit.Event{
		sinktest.Event(sinktest.Tenant, `{"comment":"`+strings.Repeat("x", 500)+`"}`, 1),
	}, 2000)...)
	for _, scheme := range []string{"tcp", "tls", "relp", "relps"} {
		b.Run(scheme, func(b *testing.B) {
			sink := open(b, rsyslog(b).keys(scheme, ""))
			require.NoError(b, sink.Write(b.Context(), batch))
			for b.Loop() {
				require.NoError(b, sink.Write(b.Context(), batch))
			}
			b.ReportMetric(float64(b.N*len(batch.Events))/b.Elapsed().Seconds(), "messages/s")
		})
	}
}
