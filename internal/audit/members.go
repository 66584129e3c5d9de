package audit

import (
	"bytes"
	"iter"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

var wholeRecordName = []byte(`"record"`)

// Members yields the JSON text of each name and value of an event's record, in
// order. A record that is not an object yields itself under the name "record".
// It relies on the Scanner having checked the text and removed white space.
func Members(record []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		if len(record) == 0 {
			return
		}
		if record[0] != '{' {
			yield(wholeRecordName, record)
			return
		}
		for i := 1; i < len(record) && record[i] == '"'; {
			colon := StringEnd(record, i)
			end := valueEnd(record, colon+1)
			if end <= colon+1 || !yield(record[i:colon], record[colon+1:end]) {
				return
			}
			i = end + 1
		}
	}
}

// RawMember is a member of a record as JSON text.
type RawMember struct {
	Name, Value []byte
	// Known is MemberCount for a member that AOS does not document.
	Known Member
}

// RawMembers is Members with each name looked up. It is quickest for members in the documented order.
func RawMembers(dst []RawMember, record []byte) []RawMember {
	if len(record) > 0 && record[0] != '{' {
		return append(dst, RawMember{wholeRecordName, record, MemberCount})
	}
	for i, known := 1, Member(0); i < len(record) && record[i] == '"'; known++ {
		var colon int
		if known < MemberCount && hasPrefix(record[i:], quotedNames[known]) {
			colon = i + len(quotedNames[known])
		} else {
			colon = StringEnd(record, i)
			known = memberOfName(record[i:colon], known)
		}
		end := colon + len(":null")
		if !hasPrefix(record[colon:], ":null,") { // About half of a record's values are null.
			end = valueEnd(record, colon+1)
		}
		if end <= colon+1 {
			break
		}
		dst = slices.Grow(dst, 1)[:len(dst)+1] // Filled in place, which is faster than an append.
		added := &dst[len(dst)-1]
		added.Name, added.Value, added.Known = record[i:colon], record[colon+1:end], known
		known, i = min(known, MemberCount), end+1
	}
	return dst
}

func hasPrefix(text []byte, prefix string) bool {
	return len(text) >= len(prefix) && string(text[:len(prefix)]) == prefix
}

// Elements yields the JSON text of each element of an array that has no white space.
func Elements(array []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for i := 1; i < len(array); {
			end := valueEnd(array, i)
			if end == i || !yield(array[i:end]) {
				return
			}
			i = end + 1
		}
	}
}

// EmbeddedJSON returns the object, array or string that a text consists of, without
// white space, as actionParameters may hold one. It returns nil for any other text.
func EmbeddedJSON(text []byte) []byte {
	s := Scanner{text: text}
	if first := s.Peek(); first != '{' && first != '[' && first != '"' {
		return nil
	}
	value, err := s.Value()
	if err != nil || s.End() != nil {
		return nil
	}
	return value
}

// StringEnd returns the position after the JSON string that opens at i.
func StringEnd(text []byte, i int) int {
	for i = plainRun(text, i+1); i < len(text); i = plainRun(text, i+1) {
		switch text[i] {
		case '"':
			return i + 1
		case '\\':
			i++
		}
	}
	return len(text)
}

// valueEnd returns the position after the member's value that starts at i.
func valueEnd(text []byte, i int) int {
	if i < len(text) && text[i] == '"' {
		return StringEnd(text, i)
	}
	for depth := 0; i < len(text); i++ {
		switch text[i] {
		case '"':
			i = StringEnd(text, i) - 1
		case '{', '[':
			depth++
		case '}', ']':
			depth--
			if depth < 0 {
				return i
			}
		case ',':
			if depth == 0 {
				return i
			}
		}
	}
	return len(text)
}

func isString(value []byte) bool { return len(value) >= 2 && value[0] == '"' }

// AppendText appends what a JSON string says, or the JSON text of any other
// value. Broken Unicode becomes U+FFFD.
func AppendText(dst, value []byte) []byte {
	if !isString(value) {
		return AppendValidUTF8(dst, value)
	}
	for rest := unquoted(value); ; {
		i := bytes.IndexByte(rest, '\\')
		if i < 0 {
			return AppendValidUTF8(dst, rest)
		}
		r, size := Unescape(rest[i:])
		dst = utf8.AppendRune(AppendValidUTF8(dst, rest[:i]), r)
		rest = rest[i+size:]
	}
}

// Unescape reads the escape or surrogate pair that opens the text.
func Unescape(text []byte) (r rune, size int) {
	const unitSize = len(`\u0000`)
	s := Scanner{text: text}
	if unit, ok := s.codeUnit(0); ok {
		low, _ := s.codeUnit(unitSize)
		if paired := utf16.DecodeRune(unit, low); paired != utf8.RuneError {
			return paired, 2 * unitSize
		}
		return unit, unitSize
	}
	if len(text) < 2 {
		return '\\', 1
	}
	if i := strings.IndexByte("bfnrt", text[1]); i >= 0 {
		return rune("\b\f\n\r\t"[i]), 2
	}
	return rune(text[1]), 2
}

// AppendValidUTF8 appends text with U+FFFD for each byte that is not UTF-8.
func AppendValidUTF8(dst, text []byte) []byte {
	if utf8.Valid(text) {
		return append(dst, text...)
	}
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		dst, text = utf8.AppendRune(dst, r), text[size:]
	}
	return dst
}
