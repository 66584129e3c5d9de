package search

import (
	"bytes"
	"iter"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
)

// Filter says what a record must hold, ignoring case. An empty list asks nothing.
type Filter struct {
	// Users, Products and Actions each need one entry that equals the whole value.
	// A product is a display name or a code; an action is an actionName or an action.
	Users, Products, Actions []string
	// Texts must each be part of some value, at any depth.
	Texts []string
}

// mostVerdicts bounds the cache of products, should records name endless ones.
const mostVerdicts = 256

type matcher struct {
	users, products, actions, texts [][]byte
	productVerdicts                 map[string]bool
	decoded, folded                 []byte
}

func newMatcher(f Filter) *matcher {
	products := slices.Clone(f.Products)
	for _, name := range f.Products {
		if code, known := aos.ProductCode(name); known {
			products = append(products, code)
		}
	}
	return &matcher{
		users: foldAll(f.Users), products: foldAll(products), actions: foldAll(f.Actions), texts: foldAll(f.Texts),
		productVerdicts: map[string]bool{},
	}
}

func (m *matcher) matches(c *candidate) bool {
	switch {
	case len(m.users) > 0 && !m.isAmong(m.users, c.fields().Text(audit.ActionUser)),
		len(m.products) > 0 && !m.isWantedProduct(c.fields().Text(audit.Product)),
		len(m.actions) > 0 && !m.isAmong(m.actions, c.fields().Text(audit.ActionName)) && !m.isAmong(m.actions, c.fields().Text(audit.Action)):
		return false
	}
	return !slices.ContainsFunc(m.texts, func(text []byte) bool { return !m.holds(c.Record, text) })
}

func (m *matcher) isAmong(wanted [][]byte, value []byte) bool {
	m.folded = appendFolded(m.folded[:0], value)
	return slices.ContainsFunc(wanted, func(one []byte) bool { return bytes.Equal(one, m.folded) })
}

func (m *matcher) isWantedProduct(name []byte) bool {
	verdict, cached := m.productVerdicts[string(name)]
	if !cached {
		code, known := aos.ProductCode(string(name))
		verdict = m.isAmong(m.products, name) || known && m.isAmong(m.products, []byte(code))
		if len(m.productVerdicts) < mostVerdicts {
			m.productVerdicts[string(name)] = verdict
		}
	}
	return verdict
}

func (m *matcher) holds(record, text []byte) bool {
	for value := range values(record) {
		m.decoded = audit.AppendText(m.decoded[:0], value)
		if m.folded = appendFolded(m.folded[:0], m.decoded); bytes.Contains(m.folded, text) {
			return true
		}
	}
	return false
}

// values yields the JSON text of each string, number and boolean in a record,
// which has no white space. It leaves out members' names and nulls.
func values(record []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := record; len(rest) > 0; {
			size, isValue := 1, false
			switch rest[0] {
			case '{', '}', '[', ']', ',', ':':
			case 'n':
				size = min(len("null"), len(rest))
			case '"':
				size = audit.StringEnd(rest, 0)
				isValue = size == len(rest) || rest[size] != ':'
			default:
				for isValue = true; size < len(rest) && strings.IndexByte(",]}", rest[size]) < 0; {
					size++
				}
			}
			if isValue && !yield(rest[:size]) {
				return
			}
			rest = rest[size:]
		}
	}
}

func foldAll(texts []string) [][]byte {
	folded := make([][]byte, len(texts))
	for i, text := range texts {
		folded[i] = appendFolded(nil, []byte(text))
	}
	return folded
}

// appendFolded appends text in one case. The way through upper case joins letters
// that have two small forms, such as σ and ς, or i and ı.
func appendFolded(dst, text []byte) []byte {
	for i := 0; i < len(text); {
		if c := text[i]; c < utf8.RuneSelf {
			if c-'A' <= 'Z'-'A' {
				c += 'a' - 'A'
			}
			dst, i = append(dst, c), i+1
			continue
		}
		r, size := utf8.DecodeRune(text[i:])
		dst, i = utf8.AppendRune(dst, unicode.ToLower(unicode.ToUpper(r))), i+size
	}
	return dst
}
