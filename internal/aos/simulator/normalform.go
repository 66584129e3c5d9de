package simulator

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
)

// normalForm is the same for two texts exactly when their values are. Decoding
// with encoding/json would not do: it merges repeated members and turns all
// broken Unicode into one character, so it would hide a loss of either.
func normalForm(text []byte) []byte {
	if !json.Valid(text) {
		return append([]byte("invalid "), text...)
	}
	n := normaliser{rest: text}
	return n.value(make([]byte, 0, len(text)))
}

// normaliser reads valid JSON. Each method consumes a part and appends its normal form.
type normaliser struct{ rest []byte }

// peek returns the next byte that is neither white space nor a separator.
func (n *normaliser) peek() byte {
	for strings.IndexByte(" \t\r\n,:", n.rest[0]) >= 0 {
		n.rest = n.rest[1:]
	}
	return n.rest[0]
}

func (n *normaliser) take(count int) []byte {
	taken := n.rest[:count]
	n.rest = n.rest[count:]
	return taken
}

func (n *normaliser) value(out []byte) []byte {
	switch n.peek() {
	case '{':
		return n.object(out)
	case '"':
		return n.text(out)
	case '[':
		out = append(out, n.take(1)...)
		for n.peek() != ']' {
			out = append(n.value(out), ',')
		}
		return append(out, n.take(1)...)
	}
	length := bytes.IndexAny(n.rest, " \t\r\n,]}")
	if length < 0 {
		length = len(n.rest)
	}
	return append(out, n.take(length)...)
}

func (n *normaliser) object(out []byte) []byte {
	n.take(1)
	var members []member
	for n.peek() != '}' {
		name := n.text(nil)
		members = append(members, member{name: name, value: n.value(nil)})
	}
	n.take(1)
	slices.SortStableFunc(members, func(a, b member) int { return bytes.Compare(a.name, b.name) })
	return append(out, joinMembers(members, false)...)
}

func (n *normaliser) text(out []byte) []byte {
	out = append(out, n.take(1)...)
	for {
		out = append(out, n.take(bytes.IndexAny(n.rest, `"\`))...)
		if n.rest[0] == '"' {
			return append(out, n.take(1)...)
		}
		if character := n.escape(); character == '"' || character == '\\' || utf16.IsSurrogate(character) {
			out = fmt.Appendf(out, `\u%04x`, character)
		} else {
			out = append(out, string(character)...)
		}
	}
}

// escape consumes one escape, or two that make a surrogate pair.
func (n *normaliser) escape() rune {
	if kind := n.take(2)[1]; kind != 'u' {
		return rune("\"\\/\b\f\n\r\t"[strings.IndexByte(`"\/bfnrt`, kind)])
	}
	unit := hexRune(n.take(4))
	if bytes.HasPrefix(n.rest, []byte(`\u`)) {
		if pair := utf16.DecodeRune(unit, hexRune(n.rest[2:6])); pair != unicode.ReplacementChar {
			n.take(6)
			return pair
		}
	}
	return unit
}

func hexRune(digits []byte) rune {
	unit, _ := strconv.ParseInt(string(digits), 16, 32) // The text is valid JSON.
	return rune(unit)
}
