// Package match selects events. For example, the condition
// `actionUser=*@contoso.com` selects the events of that domain's users.
//
// A Filter says what a search wants, and a Matcher tests events against it. A
// Selection says what a sink wants, by the same conditions.
package match

import (
	"bytes"
	"encoding/hex"
	"errors"
	"iter"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/mask"
)

// Filter says what a record must hold, ignoring case and how accents are composed.
// An empty list asks nothing.
type Filter struct {
	// Users, Products and Actions each need one entry that equals the whole value.
	// A product is a display name or a code; an action is an actionName or an action.
	Users, Products, Actions []string
	// Texts must each be part of some value, at any depth.
	Texts []string
	// Networks needs one that holds an address of the clientIP.
	Networks []netip.Prefix
	// IDs needs one with which the event's id begins.
	IDs []string
	// Conditions must all hold.
	Conditions []Condition
	// AnyOf needs one that holds.
	AnyOf []Condition
	// MaskKey, if set, lets Users and Texts be pseudonyms, and IDs masked ids.
	MaskKey mask.Key
}

var idStart = regexp.MustCompile(`^[0-9a-f]{8,32}$`)

// ParseID reads an event's id, or its start.
func ParseID(text string) (string, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	if !idStart.MatchString(text) {
		return "", errors.New("not an event's id; write its 32 hex digits, or at least the first 8")
	}
	return text, nil
}

// Matcher tests events against a Filter. It is not safe for concurrent use.
type Matcher struct {
	prefilter                            prefilter
	users, products, actions, texts, ids [][]byte
	networks                             []netip.Prefix
	conditions, anyOf                    []Condition
	decoded, folded, masked              []byte
	// masker is nil without a MaskKey.
	masker *mask.Masker
}

// NewMatcher prepares the filter for many events.
func NewMatcher(f Filter) *Matcher {
	var products []string
	for _, name := range f.Products {
		products = append(products, audit.ProductSpellings(name)...)
	}
	m := &Matcher{
		users: foldAll(f.Users), products: foldAll(products), actions: foldAll(f.Actions), texts: foldAll(f.Texts),
		ids: foldAll(f.IDs), networks: f.Networks, conditions: f.Conditions, anyOf: f.AnyOf,
	}
	if f.MaskKey.IsZero() {
		m.prefilter = m.newPrefilter()
	} else {
		m.masker = mask.New(mask.Options{Key: f.MaskKey, Users: true}) // What it makes stands in no line.
	}
	return m
}

// newPrefilter searches first for what is likely to be rarest. It leaves products
// to Matches, because each is common and has several names.
func (m *Matcher) newPrefilter() (s prefilter) {
	s.requireOneOf(m.ids...)
	s.requireOneOf(m.users...)
	s.requireOneOf(networkNeedles(m.networks)...)
	for _, text := range m.texts {
		s.requireOneOf(text)
	}
	for _, condition := range m.conditions {
		for _, oneOf := range condition.literals() {
			s.requireOneOf(oneOf...)
		}
	}
	s.requireOneOf(m.actions...)
	return s
}

// Prefilter passes to visit those lines of JSON that may match, in order. It
// parses none of them, so it is much faster than Matches, which has the last word.
// Every line must end with a newline, and one visit may get several lines.
func (m *Matcher) Prefilter(lines []byte, visit func(lines []byte) error) error {
	return m.prefilter.scan(lines, visit)
}

// Matches reports whether the event has all that the filter asks for.
func (m *Matcher) Matches(c *Candidate) bool {
	switch {
	case len(m.ids) > 0 && !m.isWantedID(c.ID) && (m.masker == nil || !m.isWantedID(m.masker.ID(c.ID))),
		len(m.users) > 0 && !m.isWantedUser(c.Fields().Text(audit.ActionUser)),
		len(m.products) > 0 && !m.isAmong(m.products, c.Fields().Text(audit.Product)),
		len(m.actions) > 0 && !m.isAmong(m.actions, c.Fields().Text(audit.ActionName)) && !m.isAmong(m.actions, c.Fields().Text(audit.Action)),
		len(m.networks) > 0 && !slices.ContainsFunc(c.Addresses(), func(found netip.AddrPort) bool { return isWithin(m.networks, found) }),
		len(m.anyOf) > 0 && !slices.ContainsFunc(m.anyOf, func(condition Condition) bool { return condition.Holds(c) }),
		!Selector(m.conditions).Matches(c):
		return false
	}
	return !slices.ContainsFunc(m.texts, func(text []byte) bool { return !m.containsText(c.Record, text) && !m.masksTo(c.Record, text) })
}

func (m *Matcher) isWantedUser(name []byte) bool {
	return m.isAmong(m.users, name) || m.masker != nil && m.isAmong(m.users, []byte(m.masker.Pseudonym(name)))
}

// masksTo reports whether the record mentions the person who has that pseudonym.
func (m *Matcher) masksTo(record, pseudonym []byte) bool {
	if m.masker == nil || !mask.IsPseudonym(string(pseudonym)) {
		return false
	}
	m.masked = m.masker.Append(m.masked[:0], record)
	return bytes.Contains(m.masked, pseudonym)
}

func (m *Matcher) isWantedID(id audit.ID) bool {
	m.folded = hex.AppendEncode(m.folded[:0], id[:])
	return slices.ContainsFunc(m.ids, func(start []byte) bool { return bytes.HasPrefix(m.folded, start) })
}

func (m *Matcher) isAmong(wanted [][]byte, value []byte) bool {
	m.folded = appendFolded(m.folded[:0], value)
	return slices.ContainsFunc(wanted, func(one []byte) bool { return bytes.Equal(one, m.folded) })
}

func (m *Matcher) containsText(record, text []byte) bool {
	for value := range values(record) {
		m.decoded = audit.AppendText(m.decoded[:0], value)
		m.folded = appendFolded(m.folded[:0], m.decoded)
		if bytes.Contains(m.folded, text) {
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
