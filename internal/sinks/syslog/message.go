package syslog

import (
	"encoding/hex"
	"strconv"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
)

const (
	appName       = "auditshipper"
	informational = 6
	absent        = "-"
	// microseconds has the six digits of fraction that RFC 5424 allows at most.
	microseconds = "2006-01-02T15:04:05.999999Z"
	// milliseconds is what IBM's guide to LEEF wants in the header.
	milliseconds = "2006-01-02T15:04:05.000Z"
)

// layout is how an event becomes a message.
type layout struct {
	format   format.Format
	facility int
	hostname string
	// old chooses RFC 3164 over RFC 5424.
	old bool
	// inMilliseconds gives an RFC 5424 time exactly three decimals.
	inMilliseconds bool
	// limit is the most bytes of a message, with its header and without framing.
	limit int
}

func (l layout) appendMessage(dst []byte, event audit.Event) (_ []byte, shortened bool) {
	start := len(dst)
	dst = l.appendHeader(dst, event)
	return format.Fit(dst, l.format, event, l.limit-(len(dst)-start))
}

func (l layout) appendHeader(dst []byte, event audit.Event) []byte {
	at := event.Time.UTC()
	dst = strconv.AppendInt(append(dst, '<'), int64(l.facility*8+informational), 10)
	switch {
	case l.old:
		dst = at.AppendFormat(append(dst, '>'), time.Stamp)
	case at.Year() < 1970 || at.Year() > 2099:
		// rsyslog would misread the rest of the header too.
		dst = append(dst, ">1 "+absent...)
	case l.inMilliseconds:
		dst = at.AppendFormat(append(dst, ">1 "...), milliseconds)
	default:
		dst = at.AppendFormat(append(dst, ">1 "...), microseconds)
	}
	dst = append(append(dst, ' '), l.hostname...)
	if l.old {
		return append(dst, " "+appName+": "...)
	}
	dst = hex.AppendEncode(append(dst, " "+appName+" "+absent+" "...), event.ID[:])
	return append(dst, " "+absent+" "...)
}

func (l layout) maxHeaderBytes() int {
	return len(l.appendHeader(nil, audit.Event{Time: time.UnixMicro(1)}))
}

// framing appends a message so that a receiver finds its end in a stream.
type framing func(dst, message []byte) []byte

func countOctets(dst, message []byte) []byte {
	return append(append(strconv.AppendInt(dst, int64(len(message)), 10), ' '), message...)
}

// endLine needs no escapes, since every format is one line.
func endLine(dst, message []byte) []byte { return append(append(dst, message...), '\n') }
