package format

import (
	"encoding/hex"
	"strings"

	"auditshipper/internal/audit"
)

// deviceHeader follows the version in CEF and LEEF. The 1 is the version of the
// mapping: the program's would change a line from one release to the next.
const deviceHeader = "|" + vendor + "|" + productName + "|1|"

// maxHeaderFieldBytes keeps the id, which follows the header, near the front.
const maxHeaderFieldBytes = 63

var memberKeys = func() (keys [audit.MemberCount]string) {
	for m := range audit.MemberCount {
		keys[m] = "aos" + strings.ToUpper(m.String()[:1]) + m.String()[1:]
	}
	return keys
}()

// pairs is how CEF or LEEF writes a list of key=value.
type pairs struct {
	separator byte
	escape    func(dst, text []byte) []byte
}

func (p pairs) key(dst []byte, key string) []byte {
	return append(append(append(dst, p.separator), key...), '=')
}

// standard appends a key of the standard, within its length, if there is text.
func (p pairs) standard(dst []byte, key string, text []byte, longest int) []byte {
	if len(text) == 0 {
		return dst
	}
	return p.escape(p.key(dst, key), prefix(text, longest))
}

// labels writes cost_center as labelCostCenter, since a key may have only letters and digits.
func (p pairs) labels(dst []byte, labels audit.Labels) []byte {
	for _, label := range labels {
		key := "label"
		for word := range strings.FieldsFuncSeq(label.Name, func(r rune) bool { return r == '_' || r == '-' }) {
			key += strings.ToUpper(word[:1]) + word[1:]
		}
		dst = p.escape(p.key(dst, key), []byte(label.Value))
	}
	return dst
}

// members appends the whole record under keys of our own.
func (p pairs) members(dst []byte, v *view) []byte {
	for m := range audit.MemberCount {
		if v.Has(m) {
			dst = p.escape(p.key(dst, memberKeys[m]), v.Text(m))
		}
	}
	return p.standard(dst, "aosOther", v.Other(), len(v.Other()))
}

// headerField is the start of the text, or a stand-in where there is none.
func headerField(text []byte) []byte {
	if len(text) == 0 {
		return []byte("unknown")
	}
	return prefix(text, maxHeaderFieldBytes)
}

// severity is on the scale to 10 that both formats use.
func severity(v *view) byte {
	if v.outcome == failure {
		return '5'
	}
	return '3'
}

// appendCode spells a character below U+10000 as \uXXXX.
func appendCode(dst []byte, r rune) []byte {
	return hex.AppendEncode(append(dst, `\u`...), []byte{byte(r >> 8), byte(r)})
}
