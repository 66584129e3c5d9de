package syslog

import (
	"bufio"
	"bytes"
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/sinks/sinktest"
)

func TestHeaders(t *testing.T) {
	event := audit.Event{ID: audit.ID{0xab, 15: 1}, Time: time.Date(2024, 10, 4, 7, 41, 50, 123456789, time.UTC)}
	const rest = " host auditshipper - ab000000000000000000000000000001 - "
	l := layout{facility: 13, hostname: "host"}
	assert.Equal(t, "<110>1 2024-10-04T07:41:50.123456Z"+rest, string(l.appendHeader(nil, event)))
	assert.Len(t, l.appendHeader(nil, event), l.maxHeaderBytes())
	assert.Equal(t, "<110>1 -"+rest, string(l.appendHeader(nil, audit.Event{ID: event.ID})))
	l.inMilliseconds = true
	assert.Equal(t, "<110>1 2024-10-04T07:41:50.123Z"+rest, string(l.appendHeader(nil, event)))
	l.old = true
	assert.Equal(t, "<110>Oct  4 07:41:50 host auditshipper: ", string(l.appendHeader(nil, event)))
}

func FuzzNoTextForgesASecondMessage(f *testing.F) {
	for _, event := range append(sinktest.OddEvents(), long(3000)) {
		f.Add(event.Record, "host", event.Time.UnixMicro(), uint16(0))
	}
	f.Add([]byte("{\n\"userName\":\r\n\"\\n12 <13>1 - forged\"}"), "-", int64(-1), uint16(500))
	f.Add([]byte("{}"), "a\n<13>1", int64(1)<<62, uint16(1))
	f.Fuzz(func(t *testing.T, text []byte, hostname string, micros int64, room uint16) {
		record, err := audit.NewScanner("t", text).Record()
		if _, refused := parseHostname(hostname); err != nil || refused != nil {
			return
		}
		event := audit.Event{ID: record.Fingerprint.ID(1), Tenant: "t", Time: time.UnixMicro(micros).UTC(), Record: record.JSON}
		for _, name := range format.Names() {
			for _, old := range []bool{false, true} {
				l := layout{format: format.Named(name), facility: 23, hostname: hostname, old: old}
				l.limit = l.maxHeaderBytes() + format.MinFit + int(room)
				message, _ := l.appendMessage(nil, event)
				require.LessOrEqual(t, len(message), l.limit, name)
				if !old {
					require.Regexp(t, rfc5424, string(message))
				}
				if !old || name != "raw" {
					require.Contains(t, string(message), event.ID.String(), name)
				}
				require.Equal(t, len(message), bytes.IndexAny(endLine(nil, message), "\n\r\x00"), name)

				in := bufio.NewReader(bytes.NewReader(countOctets(nil, message)))
				read, err := readCounted(in)
				require.NoError(t, err)
				require.Equal(t, message, read)
				_, err = in.ReadByte()
				require.ErrorIs(t, err, io.EOF)
			}
		}
	})
}

func BenchmarkMessage(b *testing.B) {
	l, event := layout{format: format.JSON, hostname: "host", limit: unlimited}, long(600)
	var message, frame []byte
	for b.Loop() {
		message, _ = l.appendMessage(message[:0], event)
		frame = countOctets(frame[:0], message)
	}
	b.SetBytes(int64(len(frame)))
}

func TestLEEFsHeaderHasThreeDecimals(t *testing.T) {
	target := sinktest.Open(t, Configure, "{address: udp://127.0.0.1:514, format: leef}").(*sink)
	assert.Contains(t, string(target.layout.appendHeader(nil, sinktest.Events(0, 1)[0])), " 2024-10-14T07:41:50.000Z ")
}
