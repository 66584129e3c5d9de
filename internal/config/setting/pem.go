package setting

import (
	"regexp"
	"strings"
)

var pemMarker = regexp.MustCompile(`-----(BEGIN|END) [A-Z0-9 ]+-----`)

// DecodePEM is DecodeText for certificates and keys. It undoes what joining and
// pasting do to them, since Go's decoder skips a block that it does not like.
func DecodePEM(content []byte) (string, error) {
	text, err := DecodeText(content)
	var tidy strings.Builder
	for line := range strings.Lines(pemMarker.ReplaceAllString(strings.ReplaceAll(text, "\ufeff", ""), "\n$0\n")) {
		line = strings.TrimSpace(line)
		if line != "" {
			tidy.WriteString(line + "\n")
		}
	}
	return tidy.String(), err
}
