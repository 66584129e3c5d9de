package setting

import (
	"regexp"
	"strings"
	"unicode"
)

var pemMarker = regexp.MustCompile(`-----(BEGIN|END) [A-Z0-9 ]+-----`)

// spelledOutSpace is white space as JSON or a shell variable holds it, escaped once or more.
var spelledOutSpace = regexp.MustCompile(`\\+[nrt]`)

// DecodePEM is DecodeText for certificates and keys. It undoes what joining and
// pasting do to them, since Go's decoder skips a block that it does not like.
func DecodePEM(content []byte) (string, error) {
	text, err := DecodeText(content)
	text = spelledOutSpace.ReplaceAllString(strings.Map(plainSpace, text), "\n")
	var tidy strings.Builder
	for line := range strings.Lines(pemMarker.ReplaceAllString(text, "\n$0\n")) {
		line = strings.TrimSpace(line)
		if line != "" {
			tidy.WriteString(line + "\n")
		}
	}
	return tidy.String(), err
}

// plainSpace makes a space of a no-break one, and drops what is invisible, such as a byte-order mark.
func plainSpace(r rune) rune {
	switch {
	case unicode.Is(unicode.Zs, r):
		return ' '
	case unicode.Is(unicode.Cf, r):
		return -1
	}
	return r
}
