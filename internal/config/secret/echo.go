package secret

import (
	"fmt"
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// masked replaces all the secrets in one pass, so that masking one cannot
// break up another.
func masked(text string, secrets []Text) string {
	var patterns []string
	for _, secret := range secrets {
		if secret != "" && len(secret) <= len(text) {
			patterns = append(patterns, echoPattern(string(secret)))
		}
	}
	if len(patterns) == 0 {
		return text
	}
	echoes, err := regexp.Compile(strings.Join(patterns, "|"))
	if err != nil {
		return mask // A secret too long to search for.
	}
	echoes.Longest()
	return echoes.ReplaceAllLiteralString(text, mask)
}

var shortEscapes = map[rune]string{
	' ': `+`, '"': `\"`, '\\': `\\`, '/': `\/`, '\b': `\b`, '\f': `\f`, '\n': `\n`, '\r': `\r`, '\t': `\t`,
}

// echoPattern matches the secret with any of its characters escaped for a URL
// or for JSON. Encoders differ in which they escape: .NET writes + as \u002B.
func echoPattern(secret string) string {
	var pattern strings.Builder
	for secret != "" {
		r, size := utf8.DecodeRuneInString(secret)
		character := secret[:size]
		secret = secret[size:]
		if 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' {
			pattern.WriteRune(r)
			continue
		}
		pattern.WriteString("(?:" + regexp.QuoteMeta(string(r)))
		if short, ok := shortEscapes[r]; ok {
			pattern.WriteString("|" + regexp.QuoteMeta(short))
		}
		pattern.WriteString("|(?i:")
		for _, b := range []byte(character) {
			fmt.Fprintf(&pattern, "%%%02x", b)
		}
		pattern.WriteString("|")
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&pattern, `\\u%04x`, unit)
		}
		pattern.WriteString("))")
	}
	return pattern.String()
}
