package aos

import (
	"net/url"
	"path"
	"regexp"
	"strings"
)

// LinkForm is how a page leads to the next one.
type LinkForm string

// The values of LinkForm.
const (
	URLLink        LinkForm = "url"
	ForeignURLLink LinkForm = "url-of-another-origin"
	PathLink       LinkForm = "path"
	QueryLink      LinkForm = "query"
	TokenLink      LinkForm = "bare-token"
	MemberLink     LinkForm = "skipToken-member"
	// UnknownLink says that there is more, in a way that cannot be followed.
	UnknownLink LinkForm = "unknown"
)

var (
	namesToken = regexp.MustCompile(`(?i)(^|&)\$?skipToken=`)
	base64Text = regexp.MustCompile(`^[\w+/-]+=*$`)
)

func formOf(first *url.URL, link string) LinkForm {
	before, _, hasQuery := strings.Cut(link, "?")
	switch {
	case strings.Contains(before, "://") || hasQuery && strings.HasPrefix(link, "//"):
		if parsed, err := first.Parse(before); err == nil && sameOrigin(first, parsed) {
			return URLLink
		}
		return ForeignURLLink
	case before == "" || !hasQuery && namesToken.MatchString(link):
		return QueryLink
	case hasQuery || strings.Contains(strings.ToLower("/"+link+"/"), "/audit/"):
		return PathLink
	case link[0] == '/' && !base64Text.MatchString(unescapeToken(link)): // Base64 may begin with a slash too.
		return PathLink
	}
	return TokenLink
}

func sameOrigin(a, b *url.URL) bool { return a.Scheme == b.Scheme && strings.EqualFold(a.Host, b.Host) }

// unescapeToken takes a token escaped or raw. A plus is base64's, not a space.
func unescapeToken(token string) string {
	if unescaped, err := url.PathUnescape(token); err == nil {
		return unescaped
	}
	return token
}

func tokenAsLink(token string) string { return "?skipToken=" + url.QueryEscape(unescapeToken(token)) }

// follow turns a nextLink into a URL on the origin of the first request, with
// any of that request's parameters that the link leaves out.
func follow(first, current *url.URL, link string) (*url.URL, error) {
	form := formOf(first, link)
	switch {
	case form == TokenLink:
		link = tokenAsLink(link)
	case form == QueryLink && link[0] != '?':
		link = "?" + link
	}
	next, err := current.Parse(strings.ReplaceAll(link, " ", "%20"))
	if err != nil {
		return nil, failure(QueryFailed, "the API's nextLink is not a URL")
	}
	target := *first
	// A link to the same endpoint may lack a gateway's prefix, or have its own.
	if sameOrigin(first, next) && !strings.EqualFold(path.Base(next.Path), path.Base(first.Path)) {
		target.Path, target.RawPath = next.Path, next.RawPath
	}
	missing := first.Query()
	for given := range next.Query() {
		for name := range missing {
			if strings.EqualFold(name, given) {
				missing.Del(name)
			}
		}
	}
	target.RawQuery = strings.Trim(next.RawQuery+"&"+missing.Encode(), "&")
	return &target, nil
}
