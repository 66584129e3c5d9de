package syslog

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/sinks/sinktest"
)

func TestSettingsThatCannotWorkAreRefusedWithTheFix(t *testing.T) {
	withTLS, _, _ := strings.Cut(newStandIn(t, "tls").keys, "address:")
	for text, fix := range map[string]string{
		"format: json":                                               "such as tls://",
		"address: localhost:514":                                     "write a host after udp://",
		"address: relp://localhost":                                  "needs the receiver's port",
		"address: tcp://localhost:0":                                 "from 1 to 65535",
		"address: tcp://u:hunter2@localhost":                         "only a host and port",
		"{address: udp://localhost, framing: newline}":               "remove this key",
		"{address: tcp://localhost, hostname: my host}":              "without spaces",
		"{address: tcp://localhost, facility: 24}":                   "use 0 to 23",
		"{address: tcp://localhost, max_message_size: 480}":          "or more",
		"{address: udp://localhost, max_message_size: 64KiB}":        "at most 65507",
		"{address: 'relp://localhost:1', max_message_size: 1MiB}":    "at most 131072",
		"{address: tcp://localhost, messages_per_second: 5}":         "udp:// only",
		"{address: tcp://localhost, protocol: rfc3164, format: raw}": "use json",
		withTLS + "address: udp://localhost":                         "with tls://",
		withTLS + "address: relp://localhost:1":                      "with relps://",
	} {
		_, err := sinktest.Configure(t, Configure, text)
		require.ErrorContains(t, err, fix, text)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestDefaults(t *testing.T) {
	for address, want := range map[string]struct {
		hostPort string
		limit    int
	}{
		"udp://localhost": {"localhost:514", 65507}, "tcp://[::1]": {"[::1]:514", unlimited},
		"TLS://localhost/": {"localhost:6514", unlimited}, "relp://localhost:2514": {"localhost:2514", 131072},
	} {
		opened := sinktest.Open(t, Configure, "address: "+address).(*sink)
		assert.Equal(t, want.hostPort, opened.to.hostPort)
		assert.Equal(t, want.limit, opened.layout.limit)
		assert.Equal(t, 13, opened.layout.facility)
		require.NoError(t, opened.Close())
	}
}
