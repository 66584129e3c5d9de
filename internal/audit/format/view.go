package format

import (
	"bytes"
	"net/netip"
	"sync"
	"unicode"
	"unicode/utf8"

	"auditshipper/internal/audit"
)

const (
	vendor      = "AvePoint"
	productName = "AvePoint Online Services"
	// otherName stands beside the documented members, for all the rest.
	otherName = "other"
)

// view is what the formats for SIEMs know of a record.
type view struct {
	audit.Fields
	verb      verb
	subject   subject
	outcome   outcome
	addresses []netip.AddrPort
	scratch   []byte
}

var views = sync.Pool{New: func() any { return new(view) }}

// viewOf reads a record. The caller releases the view.
func viewOf(record []byte) *view {
	v := views.Get().(*view)
	v.Read(record)
	v.verb, v.subject, v.outcome = verbOf(&v.Fields), subjectOf(&v.Fields), outcomeOf(&v.Fields)
	v.addresses = audit.AppendAddresses(v.addresses[:0], v.Text(audit.ClientIP))
	return v
}

func (v *view) release() { views.Put(v) }

// firstText returns the first of the members that has any text.
func firstText(fields *audit.Fields, members ...audit.Member) []byte {
	for _, m := range members {
		if text := fields.Text(m); len(text) > 0 {
			return text
		}
	}
	return nil
}

func (v *view) action() []byte { return Action(&v.Fields) }

func (v *view) isAuthentication() bool { return v.verb == signIn || v.verb == signOut }

// mailDomain returns the user's domain if the user looks like a mail address.
func (v *view) mailDomain() []byte {
	user := v.Text(audit.ActionUser)
	local, domain, _ := bytes.Cut(user, []byte("@"))
	odd := func(r rune) bool { return r <= ' ' || r == '"' || r == '<' || r == '>' || r == ',' || r == ';' }
	if len(local) == 0 || len(user) > 254 || bytes.IndexByte(domain, '@') >= 0 ||
		bytes.IndexByte(domain, '.') <= 0 || domain[len(domain)-1] == '.' || bytes.ContainsFunc(user, odd) {
		return nil
	}
	return domain
}

// summary returns one short line for people, which lasts until the next call.
func (v *view) summary() []byte {
	line := v.scratch[:0]
	if action := v.action(); len(action) > 0 {
		line = appendPhrase(line, "", action)
	} else {
		line = append(line, "Audit record"...)
	}
	line = appendPhrase(line, " on ", v.Text(audit.ObjectName))
	line = appendPhrase(line, " by ", v.Text(audit.ActionUser))
	if v.outcome == failure {
		line = append(line, " failed"...)
	}
	v.scratch = line
	return line
}

func appendPhrase(dst []byte, opening string, text []byte) []byte {
	const longest = 100
	if len(text) == 0 {
		return dst
	}
	kept := prefix(text, longest)
	dst = append(dst, opening...)
	for _, r := range string(kept) {
		if isControl(r) {
			r = ' '
		}
		dst = utf8.AppendRune(dst, r)
	}
	if len(kept) < len(text) {
		dst = append(dst, "..."...)
	}
	return dst
}

// isControl includes every character that some reader takes for a line's end.
func isControl(r rune) bool { return unicode.IsControl(r) || r == '\u2028' || r == '\u2029' }

// prefix returns at most size bytes of valid UTF-8, in whole characters.
func prefix(text []byte, size int) []byte {
	if len(text) <= size {
		return text
	}
	for size > 0 && !utf8.RuneStart(text[size]) {
		size--
	}
	return text[:size]
}
