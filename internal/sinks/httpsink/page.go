package httpsink

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"

	"auditshipper/internal/config/setting"
)

// signInMarkup matches what a sign-in page is made of: a form, or the means to
// build one or lead to one. A receiver's <p>Thanks</p> has none of it.
var signInMarkup = regexp.MustCompile(`(?i)<(form|input|script|iframe)[\s>/]|http-equiv\s*=\s*["']?refresh|>[^<]*\b(sign|log)[ -]?(in|on)\b`)

// IsLabelledHTML goes by the Content-Type alone.
func (r Reply) IsLabelledHTML() bool {
	return strings.Contains(strings.ToLower(r.Header.Get("Content-Type")), "html")
}

func (r Reply) trimmedText() []byte {
	if text, err := setting.DecodeText(r.Body); err == nil {
		return bytes.TrimSpace([]byte(text))
	}
	return bytes.TrimSpace(r.Body)
}

// IsPage reports whether the body is HTML. JSON and echoed lines may quote HTML from a record, and are no page.
func (r Reply) IsPage() bool {
	body := r.trimmedText()
	return bytes.HasPrefix(body, []byte("<")) && (r.IsLabelledHTML() || !bytes.HasPrefix(body, []byte("<?xml")))
}

// SignInPageError fails for a 2xx that comes from a sign-in page before the receiver.
func (r Reply) SignInPageError() error {
	if !r.OK() || !r.IsPage() || !signInMarkup.Match(r.trimmedText()) {
		return nil
	}
	return fmt.Errorf("the server answered %d with an HTML page that looks like a sign-in form, which is no delivery; "+
		"exempt url from the sign-in, or put a service token in headers", r.Status)
}
