package match

import (
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

func fold(text string) []byte { return appendFolded(nil, []byte(text)) }

func foldAll(texts []string) [][]byte {
	folded := make([][]byte, len(texts))
	for i, text := range texts {
		folded[i] = fold(text)
	}
	return folded
}

// appendFolded appends text in one case, with its accents composed.
func appendFolded(dst, text []byte) []byte {
	start := len(dst)
	for _, c := range text {
		if c >= utf8.RuneSelf {
			return appendFoldedUnicode(dst[:start], text)
		}
		if c-'A' <= 'Z'-'A' {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst
}

// The way through upper case joins letters that have two small forms, such as σ and
// ς, or i and ı. Some letters compose in one case only, so composing comes twice.
func appendFoldedUnicode(dst, text []byte) []byte {
	start := len(dst)
	for _, r := range string(norm.NFC.Bytes(text)) {
		dst = utf8.AppendRune(dst, unicode.ToLower(unicode.ToUpper(r)))
	}
	return append(dst[:start], norm.NFC.Bytes(dst[start:])...)
}
