// Package secret keeps credentials out of logs and errors.
package secret

import (
	"strings"
	"unicode"
)

const mask = "[redacted]"

// Text is a credential. It prints as a mask; convert it to string to use it.
type Text string

func (Text) String() string { return mask }

// GoString masks %#v.
func (Text) GoString() string { return mask }

// MarshalText masks JSON and structured logs.
func (Text) MarshalText() ([]byte, error) { return []byte(mask), nil }

// Quotable makes a server's words fit for a message: one short line, without
// any of the secrets, which servers do echo.
func Quotable(text string, secrets ...Text) string {
	const maxLength = 400
	text = masked(text, secrets)
	text = strings.Join(strings.FieldsFunc(text, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }), " ")
	if len(text) > maxLength {
		text = text[:maxLength] + "…"
	}
	return strings.ToValidUTF8(text, "")
}
