package webhook

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"

	"auditshipper/internal/config/setting"
	"auditshipper/internal/sinks/httpsink"
)

// signInMarkup matches what a sign-in page is made of: a form, or the means to
// build one or lead to one. A receiver's <p>Thanks</p> has none of it.
var signInMarkup = regexp.MustCompile(`(?i)<(form|input|script|iframe)[\s>/]|http-equiv\s*=\s*["']?refresh|>[^<]*\b(sign|log)[ -]?(in|on)\b`)

func isLabelledHTML(reply httpsink.Reply) bool {
	return strings.Contains(strings.ToLower(reply.Header.Get("Content-Type")), "html")
}

// signInPageError fails for a 2xx that comes from a sign-in page before the receiver.
func signInPageError(reply httpsink.Reply) error {
	if !reply.OK() {
		return nil
	}
	body := reply.Body
	if text, err := setting.DecodeText(body); err == nil {
		body = []byte(text)
	}
	body = bytes.TrimSpace(body)
	// JSON and echoed lines may quote HTML from a record, and are no page.
	isPage := bytes.HasPrefix(body, []byte("<")) && (isLabelledHTML(reply) || !bytes.HasPrefix(body, []byte("<?xml")))
	if !isPage || !signInMarkup.Match(body) {
		return nil
	}
	return fmt.Errorf("the server answered %d with an HTML page that looks like a sign-in form, which is no delivery; "+
		"exempt url from the sign-in, or put a service token in headers", reply.Status)
}
