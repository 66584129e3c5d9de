package match

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"unicode/utf8"
)

// lookalikes are the non-ASCII characters that fold to an ASCII one: the Kelvin
// sign folds to k. The combining dot is here because I with that dot folds to i.
var lookalikes = map[byte]string{'i': "\u0130\u0131\u0307", 'k': "\u212a", 's': "\u017f", ';': "\u037e", '`': "\u1fef"}

// commonBytes are those of typical records, the most frequent first.
const commonBytes = `etoan:,icrsl0du2 m1p-fb.54369780hgvyw`

// maxNeedleBytes bounds the comparison that is made at each place of the rare byte.
const maxNeedleBytes = 32

// needle is text to look for in raw JSON, in any letter case. For the user
// søren@contoso.com it is "ren@contoso.com", since ø may be written as an escape.
type needle struct {
	text []byte
	// rare is the place of the byte to look for first.
	rare int
	// lookalikes are those that could stand for a part of the text.
	lookalikes []rune
}

// newNeedle takes the longest run that JSON can spell in no other way than with \u.
// Of a long run, it keeps the part around the rarest byte.
func newNeedle(folded []byte) needle {
	var n needle
	varies := func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' || r == '/' }
	for run := range bytes.FieldsFuncSeq(folded, varies) {
		if len(run) > len(n.text) {
			n.text = run
		}
	}
	rarity := func(b byte) uint { return uint(strings.IndexByte(commonBytes, b)) }
	for i, b := range n.text {
		if rarity(b) > rarity(n.text[n.rare]) {
			n.rare = i
		}
	}
	if len(n.text) > maxNeedleBytes {
		start := min(max(n.rare-maxNeedleBytes/2, 0), len(n.text)-maxNeedleBytes)
		n.text, n.rare = n.text[start:start+maxNeedleBytes], n.rare-start
	}
	for i, b := range n.text {
		if bytes.IndexByte(n.text, b) == i {
			n.lookalikes = append(n.lookalikes, []rune(lookalikes[b])...)
		}
	}
	return n
}

// searchFunc returns the first place in raw JSON where one spelling of a needle may be, or -1.
type searchFunc func(raw []byte) int

// searches returns a search for each way in which a value can hold the text.
func (n needle) searches() []searchFunc {
	rare := n.text[n.rare]
	searches := []searchFunc{func(raw []byte) int { return n.indexAround(rare, raw) }}
	if 'a' <= rare && rare <= 'z' {
		searches = append(searches, func(raw []byte) int { return n.indexAround(rare-'a'+'A', raw) })
	}
	for _, r := range n.lookalikes {
		encoded := []byte(string(r))
		searches = append(searches, func(raw []byte) int { return bytes.Index(raw, encoded) })
	}
	return append(searches, n.indexEscaped)
}

// indexAround looks for the text around each place of its rare byte.
func (n *needle) indexAround(rare byte, raw []byte) int {
	for start, last := 0, len(raw)-len(n.text); start <= last; start++ {
		ahead := bytes.IndexByte(raw[n.rare+start:n.rare+last+1], rare)
		if ahead < 0 {
			break
		}
		start += ahead
		if slices.EqualFunc(raw[start:start+len(n.text)], n.text, sameButForCase) {
			return start
		}
	}
	return -1
}

// sameButForCase also joins a few signs, which costs only a needless parse.
func sameButForCase(a, b byte) bool { return a|0x20 == b|0x20 }

// indexEscaped looks for a \u escape of a part of the text, or of a lookalike. An
// escaped backslash counts too, since it may begin such an escape in JSON within a string.
func (n *needle) indexEscaped(raw []byte) int {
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
		if r == '\\' || r < utf8.RuneSelf && bytes.IndexByte(n.text, byte(r)) >= 0 || slices.Contains(n.lookalikes, r) {
			return at
		}
	}
}
