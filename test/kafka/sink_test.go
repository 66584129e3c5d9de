package kafka_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kadm"

	"auditshipper/internal/audit/format"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/harness"
	"auditshipper/test/realserver"
)

func TestContract(t *testing.T) {
	sinktest.Contract(t, func(t *testing.T) sinktest.Subject {
		p := newTopic(t)
		return sinktest.Subject{
			Open:     func() sinks.Sink { return p.open(p.Plain, "timeout: 5s") },
			Received: p.ids,
			Stall:    p.Freeze,
			Break: func() func() {
				p.Stop()
				return func() { require.NoError(t, p.Start()) }
			},
		}
	})
}

func TestAnOldEventArrivesWithItsIdAndTenantAndTheTimeOfSending(t *testing.T) {
	compressions := []string{"none", "gzip", "snappy", "lz4", "zstd"}
	for i, name := range format.Names() {
		compression := compressions[i%len(compressions)]
		t.Run(name+" "+compression, func(t *testing.T) {
			p := newTopic(t, "message.timestamp.before.max.ms", "3600000")
			batch, began := sinktest.Batch(sinktest.Events(0, 1)...), time.Now().Truncate(time.Millisecond)
			require.NoError(t, p.open(p.Plain, fmt.Sprintf("format: %s, compression: %s", name, compression)).Write(t.Context(), batch))

			records := p.records()
			require.Len(t, records, 1)
			assert.Equal(t, batch.Events[0].ID.String(), records[0].Key)
			assert.Equal(t, string(format.Named(name)(nil, batch.Events[0])), records[0].Payload)
			assert.Equal(t, []string{"tenant", "contoso", "time", "2024-10-14T07:41:50Z"}, records[0].Headers)
			assert.WithinRange(t, time.UnixMilli(records[0].Millis), began, time.Now())
		})
	}
}

func login(mechanism, password string) string {
	return fmt.Sprintf("sasl: {mechanism: %s, username: %s, password: %s}", mechanism, realserver.KafkaUser, password)
}

func (p topic) trust() string { return fmt.Sprintf("tls: {ca_file: %q}", p.Certificate.CertFile) }

func check(t *testing.T, sink sinks.Sink) (string, error) {
	return sink.(sinks.Checker).Check(t.Context())
}

func TestEachWayOfSigningInDeliversWithOnlyTheWriteACL(t *testing.T) {
	p := newTopic(t)
	p.allow(kadm.OpWrite)
	ways := [][2]string{{p.MutualTLS, fmt.Sprintf("tls: {ca_file: %q, cert_file: %[1]q, key_file: %q}", p.Certificate.CertFile, p.Certificate.KeyFile)}}
	for _, mechanism := range []string{"PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"} {
		keys := login(mechanism, realserver.Password)
		ways = append(ways, [2]string{p.SASLOverTLS, keys + ", " + p.trust()}, [2]string{p.SASL, keys + ", use_tls: false"})
	}
	events := sinktest.Events(0, len(ways))
	for i, way := range ways {
		sink := p.open(way[0], way[1])
		found, err := check(t, sink)
		require.NoError(t, err, way)
		assert.Equal(t, "found topic "+p.name+" (partitions: 3) and may write to it", found)
		require.NoError(t, sink.Write(t.Context(), sinktest.Batch(events[i])), way)
	}
	assert.ElementsMatch(t, sinktest.IDs(events), p.ids())
}

// requireHeld requires a write and a check to fail with the fix, and to blame no event.
func requireHeld(t *testing.T, sink sinks.Sink, fix string) {
	t.Helper()
	err := sink.Write(t.Context(), sinktest.Batch(sinktest.Events(100, 5)...))
	t.Log(err)
	assert.ErrorContains(t, err, fix)
	require.NotErrorIs(t, err, sinks.ErrTooLarge)
	if partial, ok := errors.AsType[*sinks.Partial](err); ok {
		require.Len(t, partial.Unsent, 5)
	}
	_, checkErr := check(t, sink)
	assert.ErrorContains(t, checkErr, fix)
	assert.NotContains(t, fmt.Sprint(err, checkErr), "-password")
}

func TestAWrongSettingHoldsTheCursorAndNamesTheFix(t *testing.T) {
	p := newTopic(t)
	p.allow(kadm.OpWrite)
	right := login("plain", realserver.Password)
	for name, c := range map[string]struct{ listener, keys, fix string }{
		"PLAIN password":        {p.SASLOverTLS, login("plain", "wrong-password") + ", " + p.trust(), "sasl.password"},
		"SCRAM password":        {p.SASLOverTLS, login("scram-sha-512", "wrong-password") + ", " + p.trust(), "sasl.password"},
		"the system's CAs":      {p.MutualTLS, "use_tls: true", "tls.ca_file"},
		"no client certificate": {p.MutualTLS, p.trust(), "tls"},
		"no TLS":                {p.SASLOverTLS, right + ", use_tls: false", "use_tls"},
		"no TLS on offer":       {p.SASL, right, "use_tls (now true)"},
		"no SASL":               {p.SASL, "", "sasl"},
		"no SASL on offer":      {p.Plain, right + ", use_tls: false", "remove sasl"},
	} {
		t.Run(name, func(t *testing.T) { requireHeld(t, p.open(c.listener, c.keys), c.fix) })
	}
	assert.Empty(t, p.ids())
}

func TestDeliveryWaitsForItsTopicAndItsACL(t *testing.T) {
	p, batch := missingTopic(t), sinktest.Batch(sinktest.Events(0, 20)...)
	sink := p.open(p.SASL, login("plain", realserver.Password)+", use_tls: false")
	requireHeld(t, sink, "allows Write on the topic")
	p.allow(kadm.OpDescribe)
	requireHeld(t, sink, "create the topic")
	p.create()
	requireHeld(t, sink, "allows Write on the topic")
	p.allow(kadm.OpWrite)
	require.NoError(t, sink.Write(t.Context(), batch))
	assert.ElementsMatch(t, sinktest.IDs(batch.Events), p.ids())

	require.NoError(t, p.Administer(func(ctx context.Context, admin *kadm.Client) error {
		_, err := admin.DeleteTopic(ctx, p.name)
		return err
	}))
	harness.Await(t, "the topic is gone", func() bool { _, err := p.stored(); return err != nil })
	requireHeld(t, sink, "create the topic")
	p.create()
	require.NoError(t, sink.Write(t.Context(), batch))
	assert.ElementsMatch(t, sinktest.IDs(batch.Events), p.ids())
}
