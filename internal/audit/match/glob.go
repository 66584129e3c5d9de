package match

import (
	"bytes"
	"unicode/utf8"
)

// glob is a pattern cut at its stars. For a*b?c*d, the text must begin with a and
// end with d, and hold b?c in between. Pattern and text are valid UTF-8, as fold leaves them.
type glob struct {
	first, last []byte
	middle      []segment
	hasStar     bool
}

func newGlob(pattern []byte) glob {
	parts := bytes.Split(pattern, []byte("*"))
	g := glob{first: parts[0], hasStar: len(parts) > 1}
	if g.hasStar {
		g.last = parts[len(parts)-1]
		for _, part := range parts[1 : len(parts)-1] {
			if len(part) > 0 {
				g.middle = append(g.middle, newSegment(part))
			}
		}
	}
	return g
}

// matches reports whether the pattern covers the text. It never goes back, since
// the earliest place of a segment leaves the most room for those after it.
func (g *glob) matches(text []byte) bool {
	text, ok := cutStart(text, g.first)
	if !ok || !g.hasStar {
		return ok && len(text) == 0
	}
	text, ok = cutEnd(text, g.last)
	for i := 0; ok && i < len(g.middle); i++ {
		text, ok = g.middle[i].after(text)
	}
	return ok
}

// cutStart removes from the text's start what a pattern without stars covers.
func cutStart(text, pattern []byte) (rest []byte, ok bool) {
	for _, wanted := range pattern {
		size := 1
		switch {
		case len(text) == 0:
			return nil, false
		case wanted == '?':
			_, size = utf8.DecodeRune(text)
		case wanted != text[0]:
			return nil, false
		}
		text = text[size:]
	}
	return text, true
}

// cutEnd is cutStart for the text's end.
func cutEnd(text, pattern []byte) (rest []byte, ok bool) {
	for i := len(pattern) - 1; i >= 0; i-- {
		size := 1
		switch {
		case len(text) == 0:
			return nil, false
		case pattern[i] == '?':
			_, size = utf8.DecodeLastRune(text)
		case pattern[i] != text[len(text)-1]:
			return nil, false
		}
		text = text[:len(text)-size]
	}
	return text, true
}

// segment is what lies between two stars. In ??ab?c?, the core is ab?c, and its start is ab.
type segment struct {
	// leading and trailing are the question marks around the core.
	leading, trailing []byte
	start             []byte

	// The rest is set only for a core with a question mark. Bit i stands for its character i.
	length    int
	wildcards []uint64
	// places is sparse, so that a core of many different characters stays small.
	places map[rune][]wordBits
}

// wordBits is one word of a set of bits.
type wordBits struct {
	word int
	bits uint64
}

func newSegment(pattern []byte) segment {
	rest := bytes.TrimLeft(pattern, "?")
	core := bytes.TrimRight(rest, "?")
	start, _, hasWildcard := bytes.Cut(core, []byte("?"))
	s := segment{leading: pattern[:len(pattern)-len(rest)], trailing: rest[len(core):], start: start}
	if !hasWildcard {
		return s
	}
	characters := bytes.Runes(core)
	s.length, s.wildcards, s.places = len(characters), make([]uint64, (len(characters)+63)/64), map[rune][]wordBits{}
	for i, r := range characters {
		word, bit := i/64, uint64(1)<<(i%64)
		places := s.places[r]
		switch {
		case r == '?':
			s.wildcards[word] |= bit
		case len(places) > 0 && places[len(places)-1].word == word:
			places[len(places)-1].bits |= bit
		default:
			s.places[r] = append(places, wordBits{word, bit})
		}
	}
	return s
}

// after returns what follows the segment's first place in the text.
func (s *segment) after(text []byte) (rest []byte, found bool) {
	text, found = cutStart(text, s.leading)
	switch {
	case !found:
	case s.places == nil:
		_, text, found = bytes.Cut(text, s.start)
	default:
		text, found = s.afterCore(text)
	}
	if !found {
		return nil, false
	}
	return cutStart(text, s.trailing)
}

// afterCore is the shift-and search. Bit i of the state says that the text so far ends
// in the core's first i+1 characters. Each character costs a step for every 64 of the
// longest such match.
func (s *segment) afterCore(text []byte) (rest []byte, found bool) {
	var room [8]uint64
	words, both := len(s.wildcards), room[:]
	if 2*words > len(room) {
		both = make([]uint64, 2*words)
	}
	state, shifted := both[:words], both[words:2*words]
	lastBit := uint64(1) << ((s.length - 1) % 64)
	// The state's words from used on are zero.
	for used := 0; len(text) > 0; {
		if used == 0 {
			ahead := bytes.Index(text, s.start)
			if ahead < 0 {
				break
			}
			text = text[ahead:]
		}
		r, size := utf8.DecodeRune(text)
		text = text[size:]

		used = min(used+1, words)
		carry := uint64(1)
		for i, bits := range state[:used] {
			shifted[i], carry = bits<<1|carry, bits>>63
			state[i] = shifted[i] & s.wildcards[i]
		}
		for _, place := range s.places[r] {
			if place.word >= used {
				break
			}
			state[place.word] |= shifted[place.word] & place.bits
		}
		if state[words-1]&lastBit != 0 {
			return text, true
		}
		for used > 0 && state[used-1] == 0 {
			used--
		}
	}
	return nil, false
}
