package mask

import (
	"bytes"
	"slices"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"auditshipper/internal/audit"
)

// term is a text that must not stay anywhere in the record at hand.
type term struct {
	folded      []byte
	replacement string
	// wholeWord is set for a term that does not count within a longer word or number.
	wholeWord bool
}

// maxShortName is the length up to which a name may be a part of a word by
// chance, as "ann" is of "annual", and "admin" of "administrator".
const maxShortName = 6

// addTerms notes the users and the addresses that a member names.
func (m *Masker) addTerms(found member) {
	switch {
	case isEmpty(found.value):
	case found.role == userName:
		m.addUser(found.value)
	case found.role == clientIP:
		m.addresses = audit.AppendAddresses(m.addresses[:0], m.textOf(found.value))
		for _, each := range m.addresses {
			m.terms = append(m.terms, term{each.Addr().AppendTo(nil), networkOf(each.Addr()).String(), true})
		}
	}
}

// addUser takes each value of an object or a list for a name.
func (m *Masker) addUser(value []byte) {
	const maxCachedValueBytes = 256
	switch value[0] {
	case '{':
		for _, inner := range audit.Members(value) {
			m.addTerms(member{value: inner, role: userName})
		}
	case '[':
		for element := range audit.Elements(value) {
			m.addTerms(member{value: element, role: userName})
		}
	default:
		terms, cached := m.userTerms[string(value)]
		if !cached {
			terms = m.spellingsOf(bytes.TrimSpace(m.textOf(value)))
			if len(m.userTerms) == maxCachedPseudonyms {
				clear(m.userTerms)
			}
			if len(value) <= maxCachedValueBytes {
				m.userTerms[string(value)] = terms
			}
		}
		m.terms = append(m.terms, terms...)
	}
}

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
			terms = append(terms, term{folded, m.Pseudonym(name), isShort})
		}
	}
	return terms
}

func isLetterOrDigit(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }

// foldRune goes through upper case to join letters that have two small forms, such as σ and ς.
func foldRune(r rune) rune { return unicode.ToLower(unicode.ToUpper(r)) }
