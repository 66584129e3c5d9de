package aos

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/platform/transport"
)

var byteOrderMark = []byte("\ufeff")

func connectionFailure(server string, err error, secrets ...secret.Text) *Error {
	kind := Transient
	if transport.IsUntrusted(err) {
		kind = TenantFailed
	}
	return failure(kind, "no answer from %s: %s", server, transport.DescribeHTTP(err, secrets...))
}

func isTransient(status int) bool {
	return status >= 500 || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout
}

func statusLine(status int) string { return fmt.Sprintf("%d %s", status, http.StatusText(status)) }

// refusal explains a reply other than 200. A continued request follows a nextLink.
func refusal(status int, body []byte, continued bool, secrets ...secret.Text) *Error {
	kind, blame, advice := QueryFailed, blameTenant, ""
	switch {
	case status == http.StatusGatewayTimeout:
		kind, blame = TimedOut, blamePage
	case status == http.StatusTooManyRequests:
		kind, blame = Transient, blameQuota
	case isTransient(status):
		kind, blame = Transient, blamePage
	case status == http.StatusUnauthorized:
		kind, advice = tokenRefused, "; it refuses a fresh token, so check that region is where the tenant lives"
	case status == http.StatusForbidden:
		kind, advice = TenantFailed, "; grant the app the audit.read.all permission of AvePoint Online Services"
	case status >= 300 && status < 400:
		kind, advice = TenantFailed, "; redirects are not followed, so check region or api_url"
	case continued && status >= 400:
		kind = PagingRefused
	case status == http.StatusNotFound:
		kind, advice = TenantFailed, "; check region, or that api_url ends before /aos/audit"
	}
	failed := failure(kind, "the API answered %s", statusLine(status))
	failed.Status, failed.blame, failed.advice = status, blame, advice
	failed.quoted, failed.Trace = explanation(body, secrets...)
	return failed
}

// explanation returns what a reply says went wrong, with a colon before it, and
// the id of its request. A gateway's HTML has neither.
func explanation(body []byte, secrets ...secret.Text) (reason, trace string) {
	body = bytes.TrimPrefix(body, byteOrderMark)
	var ids struct{ TraceID, RequestID string }
	_ = json.Unmarshal(body, &ids)
	var said reasons
	said.readMembers(body, 0)
	if len(said) > 0 {
		reason = ": " + secret.Quotable(strings.Join(said, "; "), secrets...)
	}
	return reason, secret.Quotable(cmp.Or(ids.TraceID, ids.RequestID), secrets...)
}

// explainingMembers are those of the vendor, of OAuth and of RFC 9457, in the
// order in which they read best.
var explainingMembers = []string{
	"error", "errorcode", "title", "message", "errormessage", "errordescription", "detail", "exception", "exceptionmessage", "errors",
}

// reasons are the distinct texts by which a reply explains a failure.
type reasons []string

const (
	maxReasons = 8
	// maxEnvelopeDepth is how far into the members beside data anything is read.
	maxEnvelopeDepth = 3
)

func (r *reasons) readMembers(object []byte, depth int) {
	var members map[string]json.RawMessage
	_ = json.Unmarshal(object, &members)
	names := slices.Sorted(maps.Keys(members))
	for _, explaining := range explainingMembers {
		for _, name := range names {
			if plainName(name) == explaining {
				r.read(members[name], depth)
			}
		}
	}
}

func (r *reasons) read(value json.RawMessage, depth int) {
	if isBlank(value) || len(*r) >= maxReasons {
		return
	}
	var elements []json.RawMessage
	if depth < maxEnvelopeDepth && value[0] == '[' && json.Unmarshal(value, &elements) == nil {
		for _, element := range elements {
			r.read(element, depth+1)
		}
		return
	}
	if depth < maxEnvelopeDepth && value[0] == '{' {
		var inner reasons
		inner.readMembers(value, depth+1)
		if len(inner) > 0 {
			r.add(inner...)
			return
		}
	}
	r.add(textOf(value))
}

func (r *reasons) add(texts ...string) {
	for _, text := range texts {
		if !slices.Contains(*r, text) {
			*r = append(*r, text)
		}
	}
}
