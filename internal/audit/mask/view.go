package mask

import (
	"bytes"
	"encoding/hex"
	"unicode/utf8"

	"auditshipper/internal/audit"
)

// view is a text in another spelling, which knows where each of its bytes came from.
type view struct {
	text []byte
	// origins has a place for each byte and for the end. It is empty where no byte has moved.
	origins []int
}

func (v *view) origin(place int) int {
	if len(v.origins) == 0 {
		return place
	}
	return v.origins[place]
}

// noteOrigin applies to the bytes that were appended since the last call.
func (v *view) noteOrigin(origin int) {
	for len(v.origins) < len(v.text) {
		v.origins = append(v.origins, origin)
	}
}

// fold makes v the text in one letter case.
func (v *view) fold(text []byte) {
	if v.foldASCII(text) {
		return
	}
	v.text = v.text[:0]
	for place := 0; place < len(text); {
		r, size := utf8.DecodeRune(text[place:])
		v.text = utf8.AppendRune(v.text, foldRune(r))
		v.noteOrigin(place)
		place += size
	}
	v.origins = append(v.origins, len(text))
}

// foldASCII is fold for a text in ASCII, and reports whether it is one.
func (v *view) foldASCII(text []byte) bool {
	v.text, v.origins = append(v.text[:0], text...), v.origins[:0]
	var all byte
	for i, c := range v.text {
		all |= c
		if c-'A' <= 'Z'-'A' {
			v.text[i] = c + 'a' - 'A'
		}
	}
	return all < utf8.RuneSelf
}

// unescaped resolves one layer of the escapes of JSON and of URLs, and reports whether there was any.
func (v *view) unescaped() (inner view, changed bool) {
	if !bytes.ContainsAny(v.text, `\%`) {
		return inner, false
	}
	for place := 0; place < len(v.text); {
		var size int
		inner.text, size = appendUnescaped(inner.text, v.text[place:])
		inner.noteOrigin(v.origin(place))
		place += size
	}
	inner.origins = append(inner.origins, v.origin(len(v.text)))
	return inner, len(inner.text) < len(v.text)
}

// appendUnescaped appends what the escape or the byte at the text's start stands for, and returns its size.
func appendUnescaped(dst, text []byte) (_ []byte, size int) {
	const percentSize = len("%40")
	if text[0] == '%' && len(text) >= percentSize {
		if decoded, err := hex.AppendDecode(dst, text[1:percentSize]); err == nil {
			return decoded, percentSize
		}
	}
	if text[0] == '\\' {
		// CORP\ann has no escape, although a lenient reader would see one.
		if r, size := audit.Unescape(text); size > 2 || size == 2 && bytes.ContainsAny(text[1:2], `"\/bfnrt`) {
			return utf8.AppendRune(dst, r), size
		}
	}
	return append(dst, text[0]), 1
}
