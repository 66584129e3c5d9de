package match

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode/utf8"

	"auditshipper/internal/audit"
)

// MaxPatternLength is the most characters that a pattern may have. It bounds the
// one cost that grows with both pattern and value: a ? between two stars.
const MaxPatternLength = 1 << 16

// Condition compares a field's whole value with patterns, of which one must match.
type Condition struct {
	Field Field
	// Negated turns the result around.
	Negated bool

	// patterns are folded, and each has its glob.
	patterns [][]byte
	globs    []glob
	// networks are the patterns for an address that have no wildcard.
	networks []netip.Prefix
}

// ParseCondition reads MEMBER=PATTERN or MEMBER!=PATTERN.
func ParseCondition(text string) (Condition, error) {
	name, pattern, found := strings.Cut(text, "=")
	name, negated := strings.CutSuffix(name, "!")
	bare := strings.TrimSpace(name)
	if bare != name { // Spaces on both sides of the sign are not part of the pattern.
		pattern = strings.TrimPrefix(pattern, " ")
	}
	switch {
	case !found || bare == "" || strings.ContainsAny(bare[len(bare)-1:], "<>~"):
		return Condition{}, errors.New("write MEMBER=PATTERN or MEMBER!=PATTERN, such as 'actionUser=*@contoso.com'")
	case pattern == "":
		return Condition{}, fmt.Errorf("the pattern is empty; '%[1]s=?*' finds records with a value, and '%[1]s!=?*' those without", bare)
	case strings.HasPrefix(pattern, "="):
		return Condition{}, errors.New("write one =, or ? for an = that begins the value")
	}
	condition, err := NewCondition(bare, pattern)
	condition.Negated = negated
	return condition, err
}

// NewCondition returns the condition that the named field matches one of the patterns.
func NewCondition(name string, patterns ...string) (Condition, error) {
	c := Condition{Field: FieldNamed(name)}
	for _, pattern := range patterns {
		switch length := utf8.RuneCountInString(pattern); {
		case length > MaxPatternLength:
			return Condition{}, fmt.Errorf("the pattern has %d characters, and the limit is %d; write * for a part of it", length, MaxPatternLength)
		case c.Field.name == addressField && !strings.ContainsAny(pattern, "*?"):
			network, err := ParseNetwork(pattern)
			if err != nil {
				return Condition{}, err
			}
			c.networks = append(c.networks, network)
		case c.Field.Is(audit.Product):
			c.patterns = append(c.patterns, foldAll(audit.ProductSpellings(pattern))...)
		default:
			c.patterns = append(c.patterns, fold(pattern))
		}
	}
	for _, pattern := range c.patterns {
		c.globs = append(c.globs, newGlob(pattern))
	}
	return c, nil
}

// Holds reports whether the event meets the condition.
func (c *Condition) Holds(event *Candidate) bool {
	if c.Field.name == addressField {
		return c.Negated != slices.ContainsFunc(event.Addresses(), func(found netip.AddrPort) bool {
			return isWithin(c.networks, found) || c.matches(found.Addr().AppendTo(event.derived[:0]))
		})
	}
	text, has := c.Field.Text(event)
	event.folded = appendFolded(event.folded[:0], text)
	return c.Negated != (has && c.matches(event.folded))
}

func (c *Condition) matches(folded []byte) bool {
	for i := range c.globs {
		if c.globs[i].matches(folded) {
			return true
		}
	}
	return false
}

// maxLiterals bounds the prefilter's work, since each literal costs a pass over the line.
const maxLiterals = 4

// literals returns lists of texts. A matching record holds at least one text of each list.
func (c *Condition) literals() (lists [][][]byte) {
	switch {
	case c.Negated:
	case len(c.networks) > 0 && len(c.patterns) == 0:
		lists = append(lists, networkNeedles(c.networks))
	case !c.Field.IsMember():
	case len(c.patterns) == 1:
		for _, literal := range longestLiterals(c.patterns[0]) {
			lists = append(lists, [][]byte{literal})
		}
	default:
		var oneOf [][]byte
		for _, pattern := range c.patterns {
			oneOf = append(oneOf, longestLiterals(pattern)[0])
		}
		lists = append(lists, oneOf)
	}
	return lists
}

// longestLiterals returns the longest parts without a wildcard, or else one empty part.
func longestLiterals(pattern []byte) [][]byte {
	literals := bytes.FieldsFunc(pattern, func(r rune) bool { return r == '*' || r == '?' })
	if len(literals) == 0 {
		return [][]byte{nil}
	}
	slices.SortStableFunc(literals, func(a, b []byte) int { return len(b) - len(a) })
	return literals[:min(len(literals), maxLiterals)]
}
