package secret

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// shellVariable matches the other ways in which shells and templates spell a variable.
var shellVariable = regexp.MustCompile(`^(\$[A-Z_][A-Z0-9_]*|\$[a-z]+(_[a-z0-9]+)+|\$\{?(?i:env):\w+\}?|\$\(\w+\)|%\w+%|\{\{.*\}\})$`)

// Warning says what makes the text look wrongly pasted, or is "". It quotes none of it.
func (t Text) Warning() string {
	text := string(t)
	trimmed := strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
	first, _ := utf8.DecodeRuneInString(trimmed)
	last, _ := utf8.DecodeLastRuneInString(trimmed)
	isQuoted := len(trimmed) > 1 && unicode.Is(unicode.Quotation_Mark, first) && unicode.Is(unicode.Quotation_Mark, last)
	switch {
	case isQuoted && first >= utf8.RuneSelf:
		return "has curly quotes around it, which count as part of it; remove them"
	case isQuoted:
		return "has quotes around it, which count as part of it; remove them"
	case shellVariable.MatchString(trimmed):
		return "looks like a variable, but is taken as it stands; write ${NAME}, in the config itself, to read the environment"
	case !strings.HasPrefix(text, trimmed):
		return "begins with a space or an invisible character, which counts as part of it; remove that"
	case text != trimmed:
		return "ends with a space or an invisible character, which counts as part of it; remove that"
	}
	return ""
}
