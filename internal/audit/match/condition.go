package match

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// Condition compares a member's whole value with a pattern.
type Condition struct {
	Member  Member
	pattern []byte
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
	}
	return Condition{MemberNamed(bare), fold(pattern), negated}, nil
}

// literals are the parts of the pattern that a matching value must hold.
func (c Condition) literals() [][]byte {
	if c.negated {
		return nil
	}
	return bytes.FieldsFunc(c.pattern, func(r rune) bool { return r == '*' || r == '?' })
}

// globMatch reports whether the pattern covers the text. It goes back only to the last
// star, so no pattern takes longer than its length times the text's.
func globMatch(pattern, text []byte) bool {
	var afterStar, starred []byte
	hasStar := false
	for len(text) > 0 {
		switch {
		case len(pattern) > 0 && pattern[0] == '*':
			pattern = pattern[1:]
			afterStar, starred, hasStar = pattern, text, true
		case len(pattern) > 0 && pattern[0] == '?':
			pattern, text = pattern[1:], afterFirst(text)
		case len(pattern) > 0 && pattern[0] == text[0]:
			pattern, text = pattern[1:], text[1:]
		case hasStar:
			starred = afterFirst(starred)
			pattern, text = afterStar, starred
		default:
			return false
		}
	}
	return len(bytes.TrimLeft(pattern, "*")) == 0
}

func afterFirst(text []byte) []byte {
	_, size := utf8.DecodeRune(text)
	return text[size:]
}
