package aos

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"auditshipper/internal/secret"
	"auditshipper/internal/transport"
)

// Kind says what can be done about a failure.
type Kind int

// The kinds of failure.
const (
	// Transient failures are retried until patience runs out.
	Transient Kind = iota
	// TimedOut queries may succeed over a shorter range.
	TimedOut
	// PagingRefused means that the query must begin again.
	PagingRefused
	// QueryFailed leaves the tenant's other queries a chance.
	QueryFailed
	// TenantFailed means that no query of the tenant can succeed for now.
	TenantFailed

	tokenRefused
)

// Error is a failure of the API or its token service. It holds no secret.
type Error struct {
	Kind Kind
	// Trace is the id by which AvePoint's support can find the request.
	Trace string
	cause error
}

func failure(kind Kind, format string, args ...any) *Error {
	return &Error{Kind: kind, cause: fmt.Errorf(format, args...)}
}

func (e *Error) Error() string {
	if e.Trace != "" {
		return fmt.Sprintf("%v (trace id %s)", e.cause, e.Trace)
	}
	return e.cause.Error()
}

func (e *Error) Unwrap() error { return e.cause }

// KindOf returns the kind of err. What is not the API's failure, such as a
// full disk or a cancelled context, stops the tenant.
func KindOf(err error) Kind {
	if failed, ok := errors.AsType[*Error](err); ok {
		return failed.Kind
	}
	return TenantFailed
}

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
	kind, advice := QueryFailed, ""
	switch {
	case status == http.StatusGatewayTimeout:
		kind = TimedOut
	case isTransient(status):
		kind = Transient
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
	var details struct {
		TraceID, RequestID string
		Error              json.RawMessage
	}
	_ = json.Unmarshal(body, &details) // A gateway's HTML has no details to give.
	var reason string
	if json.Unmarshal(details.Error, &reason) != nil {
		reason = string(details.Error)
	}
	if reason != "" {
		reason = ": " + secret.Quotable(reason, secrets...)
	}
	failed := failure(kind, "the API answered %s%s%s", statusLine(status), reason, advice)
	failed.Trace = secret.Quotable(cmp.Or(details.TraceID, details.RequestID), secrets...)
	return failed
}

func withKind(err error, kind Kind) error {
	if failed, ok := errors.AsType[*Error](err); ok {
		failed.Kind = kind
	}
	return err
}

// NewQueryFailure reports a fault that a caller found in a query's pages.
func NewQueryFailure(text string) error { return failure(QueryFailed, "%s", text) }
