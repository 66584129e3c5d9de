// Package match selects events. For example, the condition
// `actionUser=*@contoso.com` selects the events of that domain's users.
//
// A Filter says what is wanted, and a Matcher tests events against it.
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

// maxCachedProducts bounds the cache of products, should records name endless ones.
const maxCachedProducts = 256

// Matcher tests events against a Filter. It is not safe for concurrent use.
type Matcher struct {
	prefilter                            prefilter
	users, products, actions, texts, ids [][]byte
	networks                             []netip.Prefix
	conditions                           []Condition
	productCache                         map[string]bool
	decoded, folded                      []byte
}

// NewMatcher prepares the filter for many events.
func NewMatcher(f Filter) *Matcher {
	products := slices.Clone(f.Products)
	for _, name := range f.Products {
		if code, known := audit.ProductCode(name); known {
			products = append(products, code)
		}
	}
	m := &Matcher{
		users: foldAll(f.Users), products: foldAll(products), actions: foldAll(f.Actions), texts: foldAll(f.Texts),
		ids: foldAll(f.IDs), networks: f.Networks, conditions: f.Conditions, productCache: map[string]bool{},
	}
	m.prefilter = m.newPrefilter()
	return m
}

// newPrefilter searches first for what is likely to be rarest. It leaves products
// to Matches, because each is common and has several names.
func (m *Matcher) newPrefilter() (s prefilter) {
	s.requireOneOf(m.ids...)
	s.requireOneOf(m.users...)
	var addresses [][]byte
	for _, network := range m.networks {
		addresses = append(addresses, networkNeedles(network)...)
	}
	s.requireOneOf(addresses...)
	for _, text := range m.texts {
		s.requireOneOf(text)
	}
	for _, condition := range m.conditions {
		for _, literal := range condition.literals() {
			s.requireOneOf(literal)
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
	case len(m.ids) > 0 && !m.isWantedID(c.ID),
		len(m.users) > 0 && !m.isAmong(m.users, c.Fields().Text(audit.ActionUser)),
		len(m.products) > 0 && !m.isWantedProduct(c.Fields().Text(audit.Product)),
		len(m.actions) > 0 && !m.isAmong(m.actions, c.Fields().Text(audit.ActionName)) && !m.isAmong(m.actions, c.Fields().Text(audit.Action)),
		len(m.networks) > 0 && !slices.ContainsFunc(c.Addresses(), m.isWantedAddress),
		slices.ContainsFunc(m.conditions, func(condition Condition) bool { return !m.meets(c, condition) }):
		return false
	}
	return !slices.ContainsFunc(m.texts, func(text []byte) bool { return !m.containsText(c.Record, text) })
}

func (m *Matcher) isWantedID(id audit.ID) bool {
	m.folded = hex.AppendEncode(m.folded[:0], id[:])
	return slices.ContainsFunc(m.ids, func(start []byte) bool { return bytes.HasPrefix(m.folded, start) })
}

func (m *Matcher) isWantedAddress(found netip.AddrPort) bool {
	return slices.ContainsFunc(m.networks, func(network netip.Prefix) bool { return network.Contains(found.Addr()) })
}

func (m *Matcher) meets(c *Candidate, condition Condition) bool {
	text, has := condition.Member.Text(c)
	m.folded = appendFolded(m.folded[:0], text)
	return condition.negated != (has && condition.glob.matches(m.folded))
}

func (m *Matcher) isAmong(wanted [][]byte, value []byte) bool {
	m.folded = appendFolded(m.folded[:0], value)
	return slices.ContainsFunc(wanted, func(one []byte) bool { return bytes.Equal(one, m.folded) })
}

func (m *Matcher) isWantedProduct(name []byte) bool {
	wanted, cached := m.productCache[string(name)]
	if !cached {
		code, known := audit.ProductCode(string(name))
		wanted = m.isAmong(m.products, name) || known && m.isAmong(m.products, []byte(code))
		if len(m.productCache) < maxCachedProducts {
			m.productCache[string(name)] = wanted
		}
	}
	return wanted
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
