package mask

import (
	"bytes"
	"strings"
	"unicode"
	"unicode/utf8"
)

// charSet has a bit for each letter, digit and common sign that a text holds, in any letter case.
type charSet uint64

const (
	// needsFullLook stands for @, which marks an e-mail address, and for % and
	// the bytes beyond ASCII, which may spell anything.
	needsFullLook charSet = 1 << 63
	// backslash also stands for the control characters, which JSON writes with one.
	backslash charSet = 1 << 62
)

var charBits = func() (bits [256]charSet) {
	const distinguished = "abcdefghijklmnopqrstuvwxyz0123456789 .:_-+"
	for c := range bits {
		place := strings.IndexRune(distinguished, unicode.ToLower(rune(c)))
		switch {
		case c == '@' || c == '%' || c >= utf8.RuneSelf:
			bits[c] = needsFullLook
		case c == '\\' || c < ' ':
			bits[c] = backslash
		case place >= 0:
			bits[c] = 1 << place
		}
	}
	return bits
}()

func charSetOf(text []byte) (set charSet) {
	for _, c := range text {
		set |= charBits[c]
	}
	return set
}

// mayHoldMention is a quick test of JSON text, which nearly every value fails.
func (m *Masker) mayHoldMention(json []byte) bool {
	if !m.options.Users && len(m.terms) == 0 {
		return false
	}
	holds := charSetOf(json)
	if holds&needsFullLook != 0 || holds&backslash != 0 && bytes.Contains(json, []byte(`\u`)) {
		return true
	}
	for i := range m.terms {
		if m.terms[i].needs&^holds == 0 {
			return true
		}
	}
	return false
}
