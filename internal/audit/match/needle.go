package match

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"unicode/utf8"
)

// lookalikes are the characters beyond ASCII that folding turns into ASCII, or that
// vanish into it, as the dot of a decomposed İ does.
var lookalikes = map[byte]string{'i': "\u0130\u0131\u0307", 'k': "\u212a", 's': "\u017f", ';': "\u037e", '`': "\u1fef"}

// commonBytes are those of typical records, the most frequent first.
const commonBytes = `etoan:,icrsl0du2 m1p-fb.54369780hgvyw`

// needle is plain text that the raw JSON of a value must hold, in some letter case,
// if the folded value holds what is wanted. Finding it needs no parsing.
type needle struct {
	text []byte
	// rare is the place of the byte to look for first.
	rare int
	// lookalikes could stand for a part of the text, as its \u escapes could.
	lookalikes []rune
}

// newNeedle takes the longest run that JSON can spell in no other way than with \u.
func newNeedle(folded []byte) needle {
	var c needle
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
			c.lookalikes = append(c.lookalikes, []rune(lookalikes[b])...)
		}
	}
	return c
}

// searchFunc returns the first place in raw JSON where one spelling of a clue may stand, or -1.
type searchFunc func(raw []byte) int

// searches together find each value that holds the text.
func (c needle) searches() []searchFunc {
	rare := c.text[c.rare]
	searches := []searchFunc{func(raw []byte) int { return c.indexAround(rare, raw) }}
	if 'a' <= rare && rare <= 'z' {
		searches = append(searches, func(raw []byte) int { return c.indexAround(rare-'a'+'A', raw) })
	}
	for _, r := range c.lookalikes {
		encoded := []byte(string(r))
		searches = append(searches, func(raw []byte) int { return bytes.Index(raw, encoded) })
	}
	return append(searches, c.indexEscaped)
}

// indexAround looks for the text around each place of its rare byte.
func (c *needle) indexAround(rare byte, raw []byte) int {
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
func (c *needle) indexEscaped(raw []byte) int {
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
		if r < utf8.RuneSelf && bytes.IndexByte(c.text, byte(r)) >= 0 || slices.Contains(c.lookalikes, r) {
			return at
		}
	}
}
