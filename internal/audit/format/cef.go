package format

import (
	"encoding/hex"
	"strconv"
	"unicode/utf8"

	"auditshipper/internal/audit"
)

var cefPairs = pairs{separator: ' ', escape: appendCEFValue}

// cefStrings are the members that ArcSight can correlate on, by custom string.
var cefStrings = [...]struct {
	key, labelKey string
	member        audit.Member
}{
	{"cs2", "cs2Label", audit.Product},
	{"cs3", "cs3Label", audit.ObjectType},
	{"cs4", "cs4Label", audit.ObjectName},
	{"cs5", "cs5Label", audit.PreviousValue},
	{"cs6", "cs6Label", audit.CurrentValue},
}

// CEF writes ArcSight's Common Event Format.
func CEF(dst []byte, event audit.Event) []byte {
	v := viewOf(event.Record)
	defer v.release()
	p := cefPairs

	// The action is both the class and the name.
	action := headerField(v.action())
	dst = append(appendCEFHeader(append(dst, "CEF:0"+deviceHeader...), action), '|')
	dst = append(appendCEFHeader(dst, action), '|', severity(v), '|')
	dst = hex.AppendEncode(append(dst, "externalId="...), event.ID[:])
	// Near the front, for receivers that cut a message.
	dst = append(p.key(dst, "cs1"), event.Tenant...)
	dst = strconv.AppendInt(p.key(dst, "rt"), event.Time.UnixMilli(), 10)
	dst = p.standard(dst, "suser", v.Text(audit.ActionUser), 1023)
	dst = appendCEFAddress(dst, v)
	dst = p.standard(dst, "act", v.action(), 63)
	dst = p.standard(dst, "cat", v.Text(audit.OperationType), 1023)
	dst = append(p.key(dst, "outcome"), v.outcome.String()...)
	dst = p.standard(dst, "reason", v.Text(audit.Comment), 1023)
	dst = p.standard(dst, "msg", v.summary(), 1023)
	for _, custom := range cefStrings {
		if text := v.Text(custom.member); len(text) > 0 {
			dst = p.standard(dst, custom.key, text, 4000)
			dst = append(p.key(dst, custom.labelKey), custom.member.String()...)
		}
	}
	dst = p.members(p.labels(dst, event.Labels), v)
	// Readers trim the last value, so it must not be a user's.
	return append(dst, " cs1Label=tenant"...)
}

func appendCEFAddress(dst []byte, v *view) []byte {
	if len(v.addresses) == 0 {
		return dst
	}
	first := v.addresses[0]
	if first.Addr().Is4() {
		dst = first.Addr().AppendTo(cefPairs.key(dst, "src"))
	} else {
		dst = append(first.Addr().AppendTo(cefPairs.key(dst, "c6a2")), " c6a2Label=Source IPv6 Address"...)
	}
	if first.Port() != 0 {
		dst = strconv.AppendUint(cefPairs.key(dst, "spt"), uint64(first.Port()), 10)
	}
	return dst
}

func appendCEFHeader(dst, text []byte) []byte {
	for _, r := range string(text) {
		switch {
		case r == '\\' || r == '|':
			dst = append(dst, '\\', byte(r))
		case isControl(r):
			dst = append(dst, ' ')
		default:
			dst = utf8.AppendRune(dst, r)
		}
	}
	return dst
}

func appendCEFValue(dst, text []byte) []byte {
	for _, r := range string(text) {
		switch {
		case r == '\\' || r == '=':
			dst = append(dst, '\\', byte(r))
		case r == '\n':
			dst = append(dst, `\n`...)
		case r == '\r':
			dst = append(dst, `\r`...)
		case isControl(r):
			// CEF has no escape for these, so they become text with a backslash in it.
			dst = appendCode(append(dst, '\\'), r)
		default:
			dst = utf8.AppendRune(dst, r)
		}
	}
	return dst
}
