package match

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"

	"auditshipper/internal/audit"
	"auditshipper/internal/platform/spelling"
)

// Field names a value of an event, in any letter case. It is a member of the record,
// such as actionUser or actionParameters.role, or else tenant, address, day or hour.
type Field struct {
	name         string
	documented   audit.Member
	isDocumented bool
	// derive is set for a field that is no member.
	derive func(*Candidate) []byte
}

const addressField = "address"

// derivedFields return nil where the event has no such value.
var derivedFields = map[string]func(*Candidate) []byte{
	"tenant": func(c *Candidate) []byte { return append(c.derived[:0], c.Tenant...) },
	"day":    func(c *Candidate) []byte { return c.Time.AppendFormat(c.derived[:0], time.DateOnly) },
	"hour":   func(c *Candidate) []byte { return c.Time.AppendFormat(c.derived[:0], "2006-01-02T15:00:00Z07:00") },
	addressField: func(c *Candidate) []byte {
		if addresses := c.Addresses(); len(addresses) > 0 {
			return addresses[0].Addr().AppendTo(c.derived[:0])
		}
		return nil
	},
}

// FieldNamed accepts any name, also one that AvePoint does not document.
func FieldNamed(name string) Field {
	if derive := derivedFields[strings.ToLower(name)]; derive != nil {
		return Field{name: strings.ToLower(name), derive: derive}
	}
	if m, documented := audit.MemberNamedInAnyCase(name); documented {
		return Field{name: m.String(), documented: m, isDocumented: true}
	}
	return Field{name: name}
}

func (f Field) String() string { return f.name }

// IsMember reports whether the field is a part of the record.
func (f Field) IsMember() bool { return f.derive == nil }

// Is reports whether the field is that documented member.
func (f Field) Is(m audit.Member) bool { return f.isDocumented && f.documented == m }

// Suggestion returns the field that was probably meant: actionUser for "actonUser"
// or for "user". It returns "" if none is close.
func (f Field) Suggestion() string {
	first, _, _ := strings.Cut(f.name, ".")
	if outer := FieldNamed(first); outer.isDocumented || !outer.IsMember() {
		return ""
	}
	names := slices.Collect(maps.Keys(derivedFields))
	nearest := ""
	for known := range audit.MemberCount {
		names = append(names, known.String())
		if nearest == "" && endsInWords(known.String(), f.name) {
			nearest = known.String()
		}
	}
	if nearest != "" {
		return nearest
	}
	if nearest = spelling.Nearest(first, names); nearest == "" {
		return ""
	}
	return nearest + f.name[len(first):]
}

// endsInWords reports whether a name in camel case ends in the words, in any letter case.
func endsInWords(name, words string) bool {
	start := len(name) - len(words)
	return words != "" && start > 0 && strings.EqualFold(name[start:], words) &&
		unicode.IsUpper(rune(name[start])) && unicode.IsLower(rune(name[start-1]))
}

// Text returns what the field says, and false where it is missing or null. The
// text lasts until the next call for this candidate.
func (f Field) Text(c *Candidate) ([]byte, bool) {
	switch {
	case f.derive != nil:
		text := f.derive(c)
		return text, text != nil
	case f.isDocumented && f.documented != audit.AdditionalDetails && c.Fields().Has(f.documented):
		return c.Fields().Text(f.documented), true
	case f.isDocumented && !c.Fields().Has(f.documented) && len(c.Fields().Other()) == 0:
		return nil, false
	}
	value := findMember(c.Record, fold(f.name))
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
		case rest[0] == '.':
			if inner := findWithin(value, rest[1:]); inner != nil {
				found = inner
			}
		}
	}
	return found
}

// findWithin is findMember for an object, or for a string that holds one.
func findWithin(value, path []byte) []byte {
	for len(value) > 0 && value[0] == '"' {
		value = audit.EmbeddedJSON(audit.AppendText(nil, value))
	}
	if len(value) == 0 || value[0] != '{' {
		return nil
	}
	return findMember(value, path)
}
