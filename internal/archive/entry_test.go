package archive

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAnEntryEndsAsSpecified(t *testing.T) {
	specified := regexp.MustCompile(`^,"hash":"([0-9a-f]{64})"(?:,"sig":"([A-Za-z0-9+/]{85}[AQgw]==)")?\}$`)
	check := func(text string) {
		hash, signature, ok := cutEnd([]byte(text))
		want := specified.FindStringSubmatch(text)
		require.Equal(t, want != nil, ok, "%q", text)
		if ok {
			require.Equal(t, want[1], hash)
			require.Equal(t, want[2] != "", signature != nil)
		}
	}
	pieces := []string{"", "0", "A", "g", `"`, `\`, `\u0041`, "}", ",", "=", "+", " ", "\n", "\r", "\xff", `","sig":"`}
	for _, end := range []string{`"}`, `","sig":"` + strings.Repeat("a+/9Z", 17) + `Q=="}`} {
		text := hashStart + HexSum(nil) + end
		for at := range len(text) + 1 {
			for _, piece := range pieces {
				check(text[:at] + piece + text[at:])
				check(text[:at] + piece + text[min(at+1, len(text)):])
			}
		}
	}
}
