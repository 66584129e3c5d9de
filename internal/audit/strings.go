package audit

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/bits"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// canonicalString reads a string and returns its canonical text, with quotes.
func (s *Scanner) canonicalString() ([]byte, error) {
	start := s.pos
	end := plainRun(s.text, start+1)
	if end < len(s.text) && s.text[end] == '"' {
		s.pos = end + 1
		return s.text[start:s.pos], nil
	}
	built := len(s.arena)
	for {
		s.arena = append(s.arena, s.text[s.pos:end]...)
		s.pos = end
		switch {
		case end == len(s.text):
			return nil, s.expected("a quote")
		case s.text[end] == '\\':
			if err := s.escape(); err != nil {
				return nil, err
			}
		default:
			s.arena = append(s.arena, s.text[end])
			s.pos++
			if s.text[end] == '"' {
				return s.arena[built:], nil
			}
			// JSON forbids a bare control character, but refusing it would lose the page.
			s.untidy = true
		}
		end = plainRun(s.text, s.pos)
	}
}

// plainRun returns the position of the first quote, backslash or control
// character from i on, or the text's length. It tests eight bytes at a time.
func plainRun(text []byte, i int) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	for ; i+8 <= len(text); i += 8 {
		word := binary.LittleEndian.Uint64(text[i:])
		quotes, backslashes := word^(ones*'"'), word^(ones*'\\')
		if found := ((quotes - ones) | (backslashes - ones) | (word - ones*' ')) &^ word & highs; found != 0 {
			return i + bits.TrailingZeros64(found)/8
		}
	}
	for i < len(text) && text[i] != '"' && text[i] != '\\' && text[i] >= ' ' {
		i++
	}
	return i
}

// escape reads one escape, or a surrogate pair, and appends its canonical form.
func (s *Scanner) escape() error {
	r, ok := s.codeUnit(s.pos)
	if ok {
		s.pos += len(`\u0000`)
	} else {
		const letters, meanings = `"\/bfnrt`, "\"\\/\b\f\n\r\t"
		s.pos++
		if s.pos == len(s.text) || strings.IndexByte(letters, s.text[s.pos]) < 0 {
			return s.expected("an escape")
		}
		r = rune(meanings[strings.IndexByte(letters, s.text[s.pos])])
		s.pos++
	}
	if utf16.IsSurrogate(r) {
		low, _ := s.codeUnit(s.pos)
		if paired := utf16.DecodeRune(r, low); paired != utf8.RuneError {
			r = paired
			s.pos += len(`\u0000`)
		}
	}
	switch {
	case utf16.IsSurrogate(r):
		s.arena = fmt.Appendf(s.arena, `\u%04x`, r)
	case r == '"' || r == '\\':
		s.arena = append(s.arena, '\\', byte(r))
	default:
		s.arena = utf8.AppendRune(s.arena, r)
	}
	return nil
}

// codeUnit reads the \uXXXX at i, if there is one.
func (s *Scanner) codeUnit(i int) (rune, bool) {
	if i+6 > len(s.text) || s.text[i] != '\\' || s.text[i+1] != 'u' {
		return 0, false
	}
	var unit [2]byte
	if _, err := hex.Decode(unit[:], s.text[i+2:i+6]); err != nil {
		return 0, false
	}
	return rune(binary.BigEndian.Uint16(unit[:])), true
}
