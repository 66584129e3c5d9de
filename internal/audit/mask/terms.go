package mask

import (
	"bytes"
	"slices"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// term is a text that must not stay anywhere in the record at hand.
type term struct {
	folded      []byte
	replacement string
	// wholeWord is set for a term that does not count within a longer word or number.
	wholeWord bool
	// needs is what a JSON text must hold to hold the term.
	needs charSet
}

func newTerm(folded []byte, replacement string, wholeWord bool) term {
	return term{folded, replacement, wholeWord, charSetOf(folded)}
}

// maxShortName is the length up to which a name may be a part of a word by
// chance, as "ann" is of "annual", and "admin" of "administrator".
const maxShortName = 6

func (m *Masker) spellingsOf(name []byte) (terms []term) {
	// A value such as "-" says that there is no user.
	if !bytes.ContainsFunc(name, isLetterOrDigit) {
		return nil
	}
	inURLQuery := bytes.ReplaceAll(name, []byte(" "), []byte("+"))
	spellings := [][]byte{name, norm.NFC.Bytes(name), norm.NFD.Bytes(name), inURLQuery}
	if bytes.Contains(name, []byte("@")) {
		// The URL of ann@contoso.com's OneDrive ends in ann_contoso_com.
		spellings = append(spellings, bytes.ReplaceAll(bytes.ReplaceAll(name, []byte("@"), []byte("_")), []byte("."), []byte("_")))
	}
	isShort := utf8.RuneCount(name) <= maxShortName && !bytes.ContainsFunc(name, func(r rune) bool { return !isLetterOrDigit(r) })
	for _, spelling := range spellings {
		folded := bytes.Map(foldRune, spelling)
		if !slices.ContainsFunc(terms, func(t term) bool { return bytes.Equal(t.folded, folded) }) {
			terms = append(terms, newTerm(folded, m.Pseudonym(name), isShort))
		}
	}
	return terms
}

func isLetterOrDigit(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }

// foldRune goes through upper case to join letters that have two small forms, such as σ and ς.
func foldRune(r rune) rune { return unicode.ToLower(unicode.ToUpper(r)) }
