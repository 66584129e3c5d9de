// Package display formats values for a terminal, and makes text from records and servers safe to show.
package display

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Line spells out whatever could move a terminal's cursor, end the line or turn
// its text around.
func Line(text string) string {
	if utf8.ValidString(text) && !strings.ContainsFunc(text, IsHazard) {
		return text
	}
	var line strings.Builder
	for _, r := range text {
		if IsHazard(r) {
			line.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			line.WriteRune(r)
		}
	}
	return line.String()
}

// Linef prints one line through Line. Use it for text that anyone may have written, such as a file's name.
func Linef(out io.Writer, format string, args ...any) {
	fmt.Fprintln(out, Line(fmt.Sprintf(format, args...)))
}

// IsHazard reports whether a terminal would obey the character, not show it.
func IsHazard(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// Cut shortens text to at most width characters.
func Cut(text string, width int) string {
	if utf8.RuneCountInString(text) <= width {
		return text
	}
	return string([]rune(text)[:width-1]) + "…"
}
