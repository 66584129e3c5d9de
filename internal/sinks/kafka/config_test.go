package kafka

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/sinks/sinktest"
)

const least = `brokers: ["kafka.example.com:9092"], topic: audit, `

func TestAWrongSettingNamesItsKeyAndFix(t *testing.T) {
	for keys, want := range map[string]string{
		`topic: a`:                                 "brokers: missing",
		`topic: a, brokers: [","]`:                 "brokers: missing",
		`topic: a, brokers: [kafka]`:               "entry 1 is not a host and a port",
		`topic: a, brokers: [":9092"]`:             "entry 1 is not a host and a port",
		`topic: a, brokers: ["a b:9092"]`:          "entry 1 is not a host and a port",
		`topic: a, brokers: ["a:1", "b:65536"]`:    "entry 2 is not a host and a port",
		`topic: a, brokers: ["SSL://a:9093"]`:      "give only host:port",
		`topic: a, brokers: ["me:hunter2@a:9093"]`: "give only host:port",
		`brokers: ["a:1"]`:                         "topic: missing",
		`brokers: ["a:1"], topic: "a/{tenant}"`:    "is no topic's name",
		`brokers: ["a:1"], topic: ..`:              "is no topic's name",
		least + `format: xml`:                      "format:",
		least + `compression: brotli`:              "compression:",
		least + `timeout: 0s`:                      "timeout:",
		least + `max_message_size: 100`:            "from 1KiB to 64MiB",
		least + `max_message_size: 5GiB`:           "from 1KiB to 64MiB",
		least + `sasl: {username: me}`:             "set password or password_file",
		least + `sasl: {password: hunter2}`:        "username: missing",

		least + `sasl: {username: me, password: hunter2, mechanism: gssapi}`: "scram-sha-512",
	} {
		_, err := sinktest.Configure(t, Configure, "{"+keys+"}")
		if assert.ErrorContains(t, err, want, keys) {
			assert.NotContains(t, err.Error(), "hunter2")
		}
	}
}

// read gives the settings of a sink, which reaches no broker until it writes.
func read(t *testing.T, keys string) settings {
	return sinktest.Open(t, Configure, "{"+keys+"}").(*sink).settings
}

func TestAPasswordGoesUnencryptedOnlyByChoice(t *testing.T) {
	const user = "sasl: {username: me, password: hunter2}"
	for keys, encrypted := range map[string]bool{
		"": false, "use_tls: true": true, "tls: {}": true, user: true, user + ", use_tls: false": false,
	} {
		assert.Equal(t, encrypted, read(t, least+keys).tls != nil, keys)
	}
}

func TestSettingsMayBePastedFromOtherClients(t *testing.T) {
	s := read(t, `topic: a, brokers: "one:9092, [::1]:9093,", sasl: {mechanism: SCRAM-SHA-512, username: $ConnectionString, password: p}`)
	assert.Equal(t, []string{"one:9092", "[::1]:9093"}, s.brokers)
	assert.Equal(t, login{"scram-sha-512", "$ConnectionString", "p"}, s.login)
}

func TestTheClientTakesEveryAllowedSize(t *testing.T) {
	for _, size := range []string{"1KiB", "64MiB"} {
		c, err := newConnection(read(t, `topic: a, brokers: ["`+newCluster(t).ListenAddrs()[0]+`"], max_message_size: `+size))
		require.NoError(t, err)
		c.close()
	}
}
