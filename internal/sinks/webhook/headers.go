package webhook

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
)

const (
	idsHeader       = "Auditshipper-Ids"
	timestampHeader = "Auditshipper-Timestamp"
	signatureHeader = "Auditshipper-Signature"
)

// reserved headers frame the request or are the sink's own.
var reserved = []string{
	"Connection", "Content-Encoding", "Content-Length", "Expect", "Host", "Keep-Alive", "Proxy-Authorization",
	"Te", "Trailer", "Transfer-Encoding", "Upgrade", idsHeader, timestampHeader, signatureHeader,
}

// headerName is a token of RFC 9110.
var headerName = regexp.MustCompile("^[0-9A-Za-z!#$%&'*+.^_`|~-]+$")

// readHeaders returns the values by canonical name. NAME_file reads one from a file.
func readHeaders(parent *setting.Block) map[string]secret.Text {
	block := parent.Block("headers")
	block.IgnoreRest()
	headers := map[string]secret.Text{}
	for _, key := range block.Keys() {
		name := strings.TrimSuffix(key, "_file")
		if !headerName.MatchString(name) || !block.Has(key) {
			// The key is not shown: a typo in the YAML can make a value part of it.
			parent.Fail("headers", "line %d has an entry that is not a header's name and a value; write it like X-Api-Key: \"value\"", block.Line(key))
			continue
		}
		value := strings.Trim(string(block.Secret(name)), " \t")
		name = http.CanonicalHeaderKey(name)
		_, repeated := headers[name]
		switch {
		case repeated:
			block.Fail(key, "names a header that is already set; keep one of the two")
		case slices.Contains(reserved, name):
			block.Fail(key, "the sink decides this header; remove it")
		case strings.ContainsFunc(value, unicode.IsControl):
			block.Fail(key, "holds a line break or another control character; write the value on one line")
		}
		headers[name] = secret.Text(value)
	}
	return headers
}
