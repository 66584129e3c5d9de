package format

import (
	"strconv"

	"auditshipper/internal/audit"
)

// jsonEscapes holds the letter that follows the backslash, or 0 for none.
var jsonEscapes = func() (escapes [256]byte) {
	for c := range ' ' {
		escapes[c] = 'u'
	}
	escapes['"'], escapes['\\'], escapes['\n'], escapes['\r'], escapes['\t'] = '"', '\\', 'n', 'r', 't'
	return escapes
}()

// appendString appends valid UTF-8 as a JSON string.
func appendString(dst, text []byte) []byte {
	const digits = "0123456789abcdef"
	dst = append(dst, '"')
	start := 0
	for i, c := range text {
		letter := jsonEscapes[c]
		if letter == 0 {
			continue
		}
		dst = append(append(dst, text[start:i]...), '\\', letter)
		if letter == 'u' {
			dst = append(dst, '0', '0', digits[c>>4], digits[c&15])
		}
		start = i + 1
	}
	return append(append(dst, text[start:]...), '"')
}

// appendName starts a member of the open object. The name needs no escaping.
func appendName(dst []byte, name string) []byte {
	if dst[len(dst)-1] != '{' {
		dst = append(dst, ',')
	}
	return append(append(append(dst, '"'), name...), '"', ':')
}

// appendMember leaves out a member with no text.
func appendMember(dst []byte, name string, text []byte) []byte {
	if len(text) == 0 {
		return dst
	}
	return appendString(appendName(dst, name), text)
}

// appendWord appends a member whose value needs no escaping.
func appendWord(dst []byte, name, word string) []byte {
	return append(append(append(appendName(dst, name), '"'), word...), '"')
}

func appendNumber(dst []byte, name string, number int64) []byte {
	return strconv.AppendInt(appendName(dst, name), number, 10)
}

func openObject(dst []byte, name string) []byte { return append(appendName(dst, name), '{') }

// appendLabels appends the member labels, if there are any.
func appendLabels(dst []byte, labels audit.Labels) []byte {
	if len(labels) == 0 {
		return dst
	}
	return AppendLabels(appendName(dst, "labels"), labels)
}

// appendAddress appends the members ip and port, as far as they are known.
func appendAddress(dst []byte, v *view) []byte {
	if len(v.addresses) == 0 {
		return dst
	}
	first := v.addresses[0]
	dst = append(first.Addr().AppendTo(append(appendName(dst, "ip"), '"')), '"')
	if first.Port() != 0 {
		dst = appendNumber(dst, "port", int64(first.Port()))
	}
	return dst
}

// appendRecordMembers appends a closed set of names with strings alone, so that
// no record changes the type of a field or adds one.
func appendRecordMembers(dst []byte, v *view) []byte {
	for m := range audit.MemberCount {
		if v.Has(m) {
			dst = appendString(appendName(dst, m.String()), v.Text(m))
		}
	}
	return appendMember(dst, otherName, v.Other())
}
