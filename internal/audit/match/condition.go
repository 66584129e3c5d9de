package match

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// MaxPatternLength is the most characters that a pattern may have. It bounds the
// one cost that grows with both pattern and value: a ? between two stars.
const MaxPatternLength = 1 << 16

// Condition compares a member's whole value with a pattern.
type Condition struct {
	Member  Member
	pattern []byte
	glob    glob
	negated bool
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
	case utf8.RuneCountInString(pattern) > MaxPatternLength:
		return Condition{}, fmt.Errorf("the pattern has %d characters, and the limit is %d; write * for a part of it", utf8.RuneCountInString(pattern), MaxPatternLength)
	}
	folded := fold(pattern)
	return Condition{MemberNamed(bare), folded, newGlob(folded), negated}, nil
}

// maxLiterals bounds the prefilter's work, since each literal costs a pass over the line.
const maxLiterals = 4

// literals are the longest parts of the pattern that a matching value must hold.
func (c Condition) literals() [][]byte {
	if c.negated {
		return nil
	}
	literals := bytes.FieldsFunc(c.pattern, func(r rune) bool { return r == '*' || r == '?' })
	slices.SortStableFunc(literals, func(a, b []byte) int { return len(b) - len(a) })
	return literals[:min(len(literals), maxLiterals)]
}
