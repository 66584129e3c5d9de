// Package mask hides people in a record. For example, with Users and Addresses,
//
//	{"actionUser":"ann@contoso.com","clientIP":"203.0.113.7","comment":"for bob@contoso.com"}
//
// becomes
//
//	{"actionUser":"u-5f0c…","clientIP":"203.0.113.0","comment":"for u-91be…"}
//
// What is not masked keeps its bytes.
package mask

import (
	"bytes"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
)

// Options say what to mask.
type Options struct {
	Key Key
	// Users replaces names and e-mail addresses with pseudonyms.
	Users bool
	// Addresses cuts each address in clientIP to its network.
	Addresses bool
	// Drop names members to remove. Dots lead into objects.
	Drop []string
}

// Masker masks records. It is not safe for concurrent use.
type Masker struct {
	hasher
	options          Options
	drop             [][]byte
	users, addresses cache[*identity]

	// The rest is about the record at hand, and keeps its memory for the next.
	members      []audit.RawMember
	replacements [][]byte
	terms        []term
	folded       view
}

// New returns a Masker. The options need a key.
func New(options Options) *Masker {
	m := &Masker{hasher: newHasher(options.Key), options: options, users: cache[*identity]{}, addresses: cache[*identity]{}}
	for _, name := range options.Drop {
		m.drop = append(m.drop, []byte(name))
	}
	return m
}

// Append appends the masked record.
func (m *Masker) Append(dst, record []byte) []byte {
	m.terms, m.replacements = m.terms[:0], m.replacements[:0]
	if len(record) == 0 || record[0] != '{' {
		return m.appendJSON(dst, without(record, m.drop))
	}
	// A name may be mentioned before its own member, and that member may be dropped.
	m.members = audit.RawMembers(m.members[:0], record)
	for i := range m.members {
		found := &m.members[i]
		if found.Known == audit.MemberCount {
			found.Known = memberInAnyCase(found.Name)
		}
		var replacement []byte
		if named := m.identityIn(found); named != nil {
			m.terms, replacement = append(m.terms, named.terms...), named.replacement
		}
		m.replacements = append(m.replacements, replacement)
	}
	dst = append(dst, '{')
	for i := range m.members {
		dst = m.appendMember(dst, &m.members[i], m.replacements[i])
	}
	return append(dst, '}')
}

func memberInAnyCase(name []byte) audit.Member {
	if known, ok := audit.MemberNamedInAnyCase(string(audit.AppendText(nil, name))); ok {
		return known
	}
	return audit.MemberCount
}

// appendMember appends nothing for a member that is dropped.
func (m *Masker) appendMember(dst []byte, found *audit.RawMember, replacement []byte) []byte {
	value := found.Value
	if len(m.drop) > 0 {
		inner, dropped := pathsInto(audit.AppendText(nil, found.Name), m.drop)
		if dropped {
			return dst
		}
		value = without(value, inner)
	}
	if dst[len(dst)-1] != '{' {
		dst = append(dst, ',')
	}
	// A documented member keeps its name, even if a user is called "status".
	if found.Known == audit.MemberCount {
		dst = m.appendString(dst, found.Name)
	} else {
		dst = append(dst, found.Name...)
	}
	dst = append(dst, ':')
	switch {
	case replacement != nil:
		return append(dst, replacement...)
	case !m.mayHoldMention(value), found.Known == audit.ActionTime && isTime(value):
		return append(dst, value...)
	}
	return m.appendJSON(dst, value)
}

// isTime spares a time from the name of a user such as "10".
func isTime(value []byte) bool {
	return !bytes.ContainsFunc(value, func(r rune) bool { return r > ':' && r != 'T' && r != 'Z' })
}

// appendJSON appends JSON with each of its strings masked, the names of members included.
func (m *Masker) appendJSON(dst, json []byte) []byte {
	for {
		start := bytes.IndexByte(json, '"')
		if start < 0 {
			return append(dst, json...)
		}
		end := audit.StringEnd(json, start)
		dst = m.appendString(append(dst, json[:start]...), json[start:end])
		json = json[end:]
	}
}

// appendString appends a JSON string, masked.
func (m *Masker) appendString(dst, quoted []byte) []byte {
	if !m.mayHoldMention(quoted) {
		return append(dst, quoted...)
	}
	text := audit.AppendText(make([]byte, 0, len(quoted)), quoted)
	var masked []byte
	if audit.EmbeddedJSON(text) != nil {
		masked = m.appendJSON(nil, text) // String by string, so that it stays valid.
	} else {
		masked = m.replaceMentions(text)
	}
	if bytes.Equal(masked, text) {
		return append(dst, quoted...)
	}
	return format.AppendString(dst, masked)
}
