package webhook

import (
	"encoding/base64"
	"net/url"
	"slices"
	"strings"

	"auditshipper/internal/config/secret"
)

// minSecretBytes spares values such as 1 and v2, whose masks would garble every message.
const minSecretBytes = 4

// secrets lists what a receiver might echo: the URL's path and query and the
// headers' values, whole and in parts, since any part may be the key.
func (s settings) secrets() []secret.Text {
	query, _ := url.QueryUnescape(s.url.RawQuery) // A broken escape leaves just the raw form.
	texts := []string{s.url.Path, s.url.EscapedPath(), s.url.RawQuery, query}
	for _, value := range s.headers {
		texts = append(texts, string(value))
		if encoded, basic := strings.CutPrefix(string(value), "Basic "); basic {
			decoded, _ := base64.StdEncoding.DecodeString(encoded) // Whatever does decode is masked.
			texts = append(texts, string(decoded))
		}
	}
	for _, text := range slices.Clone(texts) {
		texts = append(texts, strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(` /&=:;,"`, r) })...)
	}
	slices.Sort(texts)
	secrets := []secret.Text{s.signingKey}
	for _, text := range slices.Compact(texts) {
		if len(text) >= minSecretBytes {
			secrets = append(secrets, secret.Text(text))
		}
	}
	return secrets
}
