package match

import (
	"bytes"
	"strings"
	"unicode"

	"auditshipper/internal/audit"
	"auditshipper/internal/platform/spelling"
)

// Member names any member of a record, in any letter case. Dots lead into objects.
type Member struct {
	name         string
	documented   audit.Member
	isDocumented bool
}

// MemberNamed accepts any name, also one that AvePoint does not document.
func MemberNamed(name string) Member {
	for m := range audit.MemberCount {
		if strings.EqualFold(name, m.String()) {
			return Member{m.String(), m, true}
		}
	}
	return Member{name: name}
}

func (m Member) String() string { return m.name }

// Suggestion returns the documented member that was probably meant: actionUser for
// "actonUser" or for "user". It returns "" if none is close.
func (m Member) Suggestion() string {
	if m.isDocumented || strings.Contains(m.name, ".") {
		return ""
	}
	var names []string
	for known := range audit.MemberCount {
		name := known.String()
		if endsInWords(name, m.name) {
			return name
		}
		names = append(names, name)
	}
	return spelling.Nearest(m.name, names)
}

// endsInWords reports whether a name in camel case ends in the words, in any letter case.
func endsInWords(name, words string) bool {
	start := len(name) - len(words)
	return words != "" && start > 0 && strings.EqualFold(name[start:], words) &&
		unicode.IsUpper(rune(name[start])) && unicode.IsLower(rune(name[start-1]))
}

// Text returns what the member says, and false where it is missing or null.
func (m Member) Text(c *Candidate) ([]byte, bool) {
	if m.isDocumented && m.documented != audit.AdditionalDetails && c.Fields().Has(m.documented) {
		return c.Fields().Text(m.documented), true
	}
	if m.isDocumented && !c.Fields().Has(m.documented) && len(c.Fields().Other()) == 0 {
		return nil, false
	}
	value := findMember(c.Record, fold(m.name))
	return audit.AppendText(nil, value), value != nil
}

// findMember returns the JSON text of the last value at the folded path that is not null.
func findMember(object, path []byte) (found []byte) {
	var decoded, folded [64]byte
	for name, value := range audit.Members(object) {
		rest, begins := bytes.CutPrefix(path, appendFolded(folded[:0], audit.AppendText(decoded[:0], name)))
		switch {
		case !begins || string(value) == "null":
		case len(rest) == 0:
			found = value
		case rest[0] == '.' && value[0] == '{':
			if inner := findMember(value, rest[1:]); inner != nil {
				found = inner
			}
		}
	}
	return found
}
