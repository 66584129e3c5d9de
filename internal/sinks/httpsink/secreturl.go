package httpsink

import (
	"encoding/base64"
	"net/url"
	"slices"
	"strings"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
)

// ReadSecretURL reads the key url as a secret, since many receivers keep their key in the path or the query.
func ReadSecretURL(block *setting.Block, hint string) *url.URL {
	if !block.HasSecret("url") {
		block.Fail("url", "missing; set url or url_file to %s", hint)
		return nil
	}
	key := block.SecretKey("url")
	address, err := setting.ParseURL(string(block.Secret("url")), "https", "http")
	switch {
	case err != nil:
		block.Fail(key, "%v", err)
	case address.User != nil:
		block.Fail(key, "holds a user or password; remove the part before the @, and set an Authorization header")
	case address.Fragment != "":
		block.Fail(key, "holds a #, after which nothing is sent; remove that part, or write %%23")
	case strings.Contains(address.RawQuery, " "):
		block.Fail(key, "its query holds a space; write %%20")
	}
	return address
}

// minSecretBytes spares values such as 1 and v2, whose masks would garble every message.
const minSecretBytes = 4

// SecretsIn lists what a receiver might echo: the URL's path and query and the
// headers' values, whole and in parts, since any part may be the key.
func SecretsIn(address *url.URL, headers Headers) (secrets []secret.Text) {
	query, _ := url.QueryUnescape(address.RawQuery) // A broken escape leaves just the raw form.
	texts := []string{address.Path, address.EscapedPath(), address.RawQuery, query}
	for _, value := range headers {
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
	for _, text := range slices.Compact(texts) {
		if len(text) >= minSecretBytes {
			secrets = append(secrets, secret.Text(text))
		}
	}
	return secrets
}
