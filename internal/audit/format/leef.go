package format

import (
	"encoding/hex"
	"strconv"
	"time"
	"unicode/utf8"

	"auditshipper/internal/audit"
)

// A caret passes relays that rewrite a tab, as rsyslog does by default.
var leefPairs = pairs{separator: '^', escape: appendLEEFText}

// LEEF writes version 2.0 of QRadar's Log Event Extended Format.
func LEEF(dst []byte, event audit.Event) []byte {
	v := viewOf(event.Record)
	defer v.release()
	p := leefPairs

	dst = appendLEEFText(append(dst, "LEEF:2.0"+deviceHeader...), headerField(v.action()))
	dst = hex.AppendEncode(append(dst, "|^|externalId="...), event.ID[:])
	// QRadar cuts a message at 4,096 bytes.
	dst = append(p.key(dst, "tenant"), event.Tenant...)
	dst = appendLEEFTime(dst, event.Time)
	dst = append(p.key(dst, "sev"), severity(v))
	dst = p.standard(dst, "cat", v.Text(audit.OperationType), 255)
	dst = p.standard(dst, "usrName", v.Text(audit.ActionUser), 255)
	if len(v.addresses) > 0 {
		first := v.addresses[0]
		dst = first.Addr().AppendTo(p.key(dst, "src"))
		if first.Port() != 0 {
			dst = strconv.AppendUint(p.key(dst, "srcPort"), uint64(first.Port()), 10)
		}
	}
	dst = p.standard(dst, "resource", v.Text(audit.ObjectName), 255)
	dst = append(p.key(dst, "outcome"), v.outcome.String()...)
	dst = p.members(p.labels(dst, event.Labels), v)
	// Relays trim a line, so the last value must not be a user's.
	return append(p.key(dst, "lineEnd"), '1')
}

// appendLEEFTime spells out a time that has not the 13 digits QRadar expects.
func appendLEEFTime(dst []byte, at time.Time) []byte {
	dst = leefPairs.key(dst, "devTime")
	if milliseconds := at.UnixMilli(); 1e12 <= milliseconds && milliseconds < 1e13 {
		return strconv.AppendInt(dst, milliseconds, 10)
	}
	dst = at.AppendFormat(dst, "2006-01-02 15:04:05.000 -0700")
	return append(leefPairs.key(dst, "devTimeFormat"), "yyyy-MM-dd HH:mm:ss.SSS Z"...)
}

// appendLEEFText replaces what a reader may take for syntax, as LEEF has no escapes.
func appendLEEFText(dst, text []byte) []byte {
	for i, r := range string(text) {
		if r == '^' || r == '|' || r == '=' || isControl(r) || r == '\\' && misleadsBefore(text[i+1:]) {
			dst = appendCode(dst, r)
		} else {
			dst = utf8.AppendRune(dst, r)
		}
	}
	return dst
}

// misleadsBefore reports whether a backslash would seem to escape the separator
// or to open a code. Any other stays, so that DOMAIN\user can be searched for.
func misleadsBefore(rest []byte) bool {
	if len(rest) < len("u0000") || rest[0] != 'u' {
		return len(rest) == 0
	}
	var code [2]byte
	_, err := hex.Decode(code[:], rest[1:5])
	return err == nil
}
