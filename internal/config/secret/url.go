package secret

import (
	"net/url"
	"strings"
)

// InURL lists what a broken answer might echo of a secret URL: the path and the query, whole and in parts.
func InURL(address *url.URL) (secrets []Text) {
	// The mask of a shorter part, such as v2, would garble the message.
	const minPartBytes = 4
	query, _ := url.QueryUnescape(address.RawQuery) // A broken escape leaves just the raw form.
	for _, text := range []string{address.RequestURI(), address.Path, query} {
		if len(text) > len("/") {
			secrets = append(secrets, Text(text))
		}
		for _, part := range strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune("/?&=", r) }) {
			if len(part) >= minPartBytes {
				secrets = append(secrets, Text(part))
			}
		}
	}
	return secrets
}
