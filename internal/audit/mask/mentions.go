package mask

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// mention is a part of a text that must be replaced.
type mention struct {
	start, end  int
	replacement string
}

// maxEscapeDepth is how many layers of escapes are looked through, as in a URL within cut-off JSON.
const maxEscapeDepth = 8

// replaceMentions masks a text that is not JSON.
func (m *Masker) replaceMentions(text []byte) []byte {
	var found []mention
	layer, more := view{text: text}, true
	for depth := 0; more && depth <= maxEscapeDepth; depth++ {
		found = m.appendMentions(found, layer)
		layer, more = layer.unescaped()
	}
	if len(found) == 0 {
		return text
	}
	slices.SortStableFunc(found, func(a, b mention) int { return cmp.Or(a.start-b.start, b.end-a.end) })
	var masked []byte
	done := 0
	for _, each := range found {
		// A mention within another goes with it. One that only overlaps another follows it.
		if each.end > done {
			masked = append(append(masked, text[done:max(done, each.start)]...), each.replacement...)
			done = each.end
		}
	}
	return append(masked, text[done:]...)
}

// appendMentions appends those of one layer, with their places in the original text.
func (m *Masker) appendMentions(found []mention, layer view) []mention {
	add := func(start, end int, replacement string) {
		found = append(found, mention{layer.origin(start), layer.origin(end), replacement})
	}
	m.folded.fold(layer.text)
	for _, t := range m.terms {
		for from := 0; ; {
			ahead := bytes.Index(m.folded.text[from:], t.folded)
			if ahead < 0 {
				break
			}
			from += ahead + len(t.folded)
			start, end := m.folded.origin(from-len(t.folded)), m.folded.origin(from)
			if !t.wholeWord || !isWithinWord(layer.text, start) && !isWithinWord(layer.text, end) {
				add(start, end, t.replacement)
			}
		}
	}
	for at, c := range layer.text {
		if c != '@' || !m.options.Users {
			continue
		}
		if start, end, ok := emailAround(layer.text, at); ok {
			add(start, end, m.Pseudonym(layer.text[start:end]))
		}
	}
	return found
}

// isWithinWord reports whether a word or a number goes on across a place. A capital
// after a small letter begins a new word. So does each letter of a script that has no
// capitals, since many of those have no spaces either.
func isWithinWord(text []byte, place int) bool {
	before, _ := utf8.DecodeLastRune(text[:place])
	after, _ := utf8.DecodeRune(text[place:])
	return unicode.IsDigit(before) && unicode.IsDigit(after) ||
		hasCase(before) && unicode.IsLower(after) || unicode.IsUpper(before) && unicode.IsUpper(after)
}

func hasCase(r rune) bool { return unicode.IsLower(r) || unicode.IsUpper(r) }

// emailAround returns the bounds of the e-mail address that has its @ at that place.
// It leaves out signs that are legal but mostly stand before an address, as in to=ann@contoso.com.
func emailAround(text []byte, at int) (start, end int, ok bool) {
	const localSigns, domainSigns = "._-+'#", ".-"
	last, _ := utf8.DecodeLastRune(text[:at])
	first, _ := utf8.DecodeRune(text[at+1:])
	local := text[len(bytes.TrimRightFunc(text[:at], partOfAddress(last, localSigns))):at]
	rest := text[at+1:]
	domain := rest[:len(rest)-len(bytes.TrimLeftFunc(rest, partOfAddress(first, domainSigns)))]
	local, domain = bytes.TrimLeft(local, ".-+'#"), bytes.TrimRight(domain, domainSigns)
	return at - len(local), at + 1 + len(domain), len(local) > 0 && bytes.IndexByte(domain, '.') > 0
}

// partOfAddress takes letters without case, such as Chinese ones, only if the one next
// to the @ is such. Otherwise they are the sentence around the address.
func partOfAddress(nextToAt rune, signs string) func(rune) bool {
	anyScript := unicode.IsLetter(nextToAt) && !hasCase(nextToAt) || unicode.IsMark(nextToAt)
	return func(r rune) bool {
		return hasCase(r) || unicode.IsDigit(r) || unicode.IsMark(r) || anyScript && unicode.IsLetter(r) || strings.ContainsRune(signs, r)
	}
}
