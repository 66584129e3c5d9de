package match

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"unicode/utf8"
)

// disguises are the characters beyond ASCII that folding turns into ASCII, or that
// vanish into it, as the dot of a decomposed İ does.
var disguises = map[byte]string{'i': "\u0130\u0131\u0307", 'k': "\u212a", 's': "\u017f", ';': "\u037e", '`': "\u1fef"}

// commonBytes are those of typical records, the most frequent first.
const commonBytes = `etoan:,icrsl0du2 m1p-fb.54369780hgvyw`

// clue is plain text that the raw JSON of a value must hold, in some letter case,
// if the folded value holds what is wanted. Finding it needs no parsing.
type clue struct {
	text []byte
	// rare is the place of the byte to look for first.
	rare int
	// disguises could stand for a part of the text, as its \u escapes could.
	disguises []rune
}

// newClue takes the longest run that JSON can spell in no other way than with \u.
func newClue(folded []byte) clue {
	var c clue
	varies := func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' || r == '/' }
	for run := range bytes.FieldsFuncSeq(folded, varies) {
		if len(run) > len(c.text) {
			c.text = run
		}
	}
	rarity := func(b byte) uint { return uint(strings.IndexByte(commonBytes, b)) }
	for i, b := range c.text {
		if rarity(b) > rarity(c.text[c.rare]) {
			c.rare = i
		}
		if bytes.IndexByte(c.text, b) == i {
			c.disguises = append(c.disguises, []rune(disguises[b])...)
		}
	}
	return c
}

// probe returns the first place in raw JSON where one spelling of a clue may stand, or -1.
type probe func(raw []byte) int

// probes together find each value that holds the text.
func (c clue) probes() []probe {
	rare := c.text[c.rare]
	probes := []probe{func(raw []byte) int { return c.indexAround(rare, raw) }}
	if 'a' <= rare && rare <= 'z' {
		probes = append(probes, func(raw []byte) int { return c.indexAround(rare-'a'+'A', raw) })
	}
	for _, r := range c.disguises {
		encoded := []byte(string(r))
		probes = append(probes, func(raw []byte) int { return bytes.Index(raw, encoded) })
	}
	return append(probes, c.indexEscaped)
}

// indexAround looks for the text around each place of its rare byte.
func (c *clue) indexAround(rare byte, raw []byte) int {
	for start, last := 0, len(raw)-len(c.text); start <= last; start++ {
		ahead := bytes.IndexByte(raw[c.rare+start:c.rare+last+1], rare)
		if ahead < 0 {
			break
		}
		start += ahead
		if slices.EqualFunc(raw[start:start+len(c.text)], c.text, sameButForCase) {
			return start
		}
	}
	return -1
}

// sameButForCase also joins a few signs, which costs only a needless parse.
func sameButForCase(a, b byte) bool { return a|0x20 == b|0x20 }

// indexEscaped looks for a \u escape of a part of the text, or of a disguise.
func (c *clue) indexEscaped(raw []byte) int {
	for at := 0; ; at++ {
		// bytes.Index would turn to a slower method among many other escapes.
		ahead := bytes.IndexByte(raw[at:], '\\')
		at += ahead
		if ahead < 0 || at+len(`\u0000`) > len(raw) {
			return -1
		}
		if raw[at+1] != 'u' {
			continue
		}
		var unit [2]byte
		if _, err := hex.Decode(unit[:], raw[at+len(`\u`):][:4]); err != nil {
			continue
		}
		r := rune(unit[0])<<8 | rune(unit[1])
		if 'A' <= r && r <= 'Z' {
			r += 'a' - 'A'
		}
		if r < utf8.RuneSelf && bytes.IndexByte(c.text, byte(r)) >= 0 || slices.Contains(c.disguises, r) {
			return at
		}
	}
}
