package httpsink

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
)

// framingHeaders say how a request is carried.
var framingHeaders = []string{
	"Connection", "Content-Encoding", "Content-Length", "Expect", "Host", "Keep-Alive", "Proxy-Authorization",
	"Te", "Trailer", "Transfer-Encoding", "Upgrade",
}

// headerName is a token of RFC 9110.
var headerName = regexp.MustCompile("^[0-9A-Za-z!#$%&'*+.^_`|~-]+$")

// Headers are a user's, by canonical name. Each value is a secret.
type Headers map[string]secret.Text

// SetIn adds them to a request's header.
func (h Headers) SetIn(header http.Header) {
	for name, value := range h {
		header.Set(name, string(value))
	}
}

// ReadHeaders reads the key headers, in which NAME_file and NAME_command work as for any secret.
// It refuses those that the sink sets itself.
func ReadHeaders(parent *setting.Block, own ...string) Headers {
	block := parent.Block("headers")
	block.IgnoreRest()
	headers := Headers{}
	for _, key := range block.Keys() {
		name := setting.SecretName(key)
		// A header's own name may end so, and released configs must keep working.
		onlyLooksLikeCommand := strings.HasSuffix(key, "_command") && !block.IsList(key)
		if onlyLooksLikeCommand {
			name = key
		}
		if !headerName.MatchString(name) || !block.Has(key) {
			// The key is not shown: a typo in the YAML can make a value part of it.
			parent.Fail("headers", "line %d has an entry that is not a header's name and a value; write it like X-Api-Key: \"value\"", block.Line(key))
			continue
		}
		if onlyLooksLikeCommand {
			block.Warn(key, "is not a list, so it is sent as a header of that very name; to run a program, write [program, argument, …]")
		}
		value := strings.Trim(string(block.Secret(name)), " \t")
		name = http.CanonicalHeaderKey(name)
		_, repeated := headers[name]
		switch {
		case repeated:
			block.Fail(key, "names a header that is already set; keep one of the two")
		case slices.Contains(framingHeaders, name) || slices.Contains(own, name):
			block.Fail(key, "the sink decides this header; remove it")
		case strings.ContainsFunc(value, unicode.IsControl):
			block.Fail(key, "holds a line break or another control character; write the value on one line")
		}
		headers[name] = secret.Text(value)
	}
	return headers
}
