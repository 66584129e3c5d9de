package audit

import (
	"strings"
	"unicode/utf8"
)

// Member is one of the members that AOS documents.
type Member uint8

// The documented members. `for m := range MemberCount` visits them all.
const (
	ActionTime Member = iota
	ActionUser
	ClientIP
	ActionName
	Action
	ActionParameters
	OperationType
	Status
	Comment
	ObjectType
	ObjectName
	PreviousValue
	CurrentValue
	Product
	Module
	Functionality
	ControllerName
	GeoLocation
	PartnerTenantOwner
	AdditionalDetails
	MemberCount
)

var memberNames = [MemberCount]string{
	"actionTime", "actionUser", "clientIP", "actionName", "action", "actionParameters",
	"operationType", "status", "comment", "objectType", "objectName", "previousValue",
	"currentValue", "product", "module", "functionality", "controllerName", "geoLocation",
	"partnerTenantOwner", "additionalDetails",
}

var quotedNames = func() (quoted [MemberCount]string) {
	for m, name := range memberNames {
		quoted[m] = `"` + name + `"`
	}
	return quoted
}()

// String returns the name as AOS spells it.
func (m Member) String() string { return memberNames[m] }

// MemberNamed returns the documented member with exactly this name.
func MemberNamed(name []byte) (Member, bool) {
	m := findMember(name, 0)
	return m, m < MemberCount
}

// MemberNamedInAnyCase is MemberNamed for a name in any letter case.
func MemberNamedInAnyCase(name string) (Member, bool) {
	for m := range MemberCount {
		if strings.EqualFold(name, m.String()) {
			return m, true
		}
	}
	return 0, false
}

// memberOfName is findMember for a name as JSON text.
func memberOfName(name []byte, likely Member) Member {
	var decoded [32]byte
	return findMember(AppendText(decoded[:0], name), likely)
}

// findMember starts at the likely member, since records keep to one order. It returns MemberCount for none.
func findMember(name []byte, likely Member) Member {
	for i := range MemberCount {
		if m := (likely + i) % MemberCount; memberNames[m] == string(name) {
			return m
		}
	}
	return MemberCount
}

// Fields holds a record's members as valid UTF-8. The zero value is ready, and
// one that is used again stops allocating. What it returns points into the
// record or into itself, and lasts until the next Read.
type Fields struct {
	// A text is made when it is first asked for, since a search needs few.
	values, texts [MemberCount][]byte
	arena, other  []byte
	members       []RawMember
}

// Read takes the members of a record, which may be any JSON value. Of a
// repeated member the last value that is not null counts, as it does for an
// event's time.
func (f *Fields) Read(record []byte) {
	clear(f.values[:])
	clear(f.texts[:])
	f.arena, f.other, f.members = f.arena[:0], f.other[:0], RawMembers(f.members[:0], record)
	for i := range f.members {
		switch found := &f.members[i]; {
		case found.Known == MemberCount:
			f.addOther(found.Name, found.Value)
		case string(found.Value) == "null":
		default:
			if earlier := f.values[found.Known]; earlier != nil {
				f.addOther(found.Name, earlier)
			}
			f.values[found.Known] = found.Value
		}
	}
	if len(f.other) > 0 {
		f.other = append(f.other, '}')
	}
}

// Has reports whether the member is present and not null.
func (f *Fields) Has(m Member) bool { return f.values[m] != nil }

// Text returns what a string says, and the JSON text of any other value.
// AdditionalDetails is always JSON text. A missing or null member is empty.
func (f *Fields) Text(m Member) []byte {
	switch {
	case f.texts[m] != nil || f.values[m] == nil:
	case m == AdditionalDetails:
		f.texts[m] = f.valid(f.values[m])
	default:
		f.texts[m] = f.text(f.values[m])
	}
	return f.texts[m]
}

// Other returns the JSON text of one object that holds the unknown members and
// the earlier values of repeated ones. It is empty if there are none.
func (f *Fields) Other() []byte { return f.other }

func (f *Fields) addOther(name, value []byte) {
	separator := byte(',')
	if len(f.other) == 0 {
		separator = '{'
	}
	f.other = AppendValidUTF8(append(f.other, separator), name)
	f.other = AppendValidUTF8(append(f.other, ':'), value)
}

func (f *Fields) text(value []byte) []byte {
	if isString(value) && plainRun(value, 1) == len(value)-1 {
		return f.valid(unquoted(value))
	}
	start := len(f.arena)
	f.arena = AppendText(f.arena, value)
	return f.arena[start:len(f.arena):len(f.arena)]
}

func (f *Fields) valid(text []byte) []byte {
	if utf8.Valid(text) {
		return text[:len(text):len(text)]
	}
	start := len(f.arena)
	f.arena = AppendValidUTF8(f.arena, text)
	return f.arena[start:len(f.arena):len(f.arena)]
}
