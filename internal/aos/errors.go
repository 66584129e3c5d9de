package aos

import (
	"errors"
	"fmt"
	"net/http"
	"time"
)

// Kind says what can be done about a failure.
type Kind int

// The kinds of failure.
const (
	// Transient failures are retried until the retry budget runs out.
	Transient Kind = iota
	// TimedOut queries may succeed over a shorter range.
	TimedOut
	// PagingRefused means that the query must begin again.
	PagingRefused
	// QueryFailed leaves the tenant's other queries a chance.
	QueryFailed
	// TenantFailed means that no query of the tenant can succeed for now.
	TenantFailed
	// PageFailed may be the fault of one page or range, or of the whole API:
	// only another query can tell. It is given only where Query.Attempts is set.
	PageFailed
	// Throttled means that the server has limited the tenant's requests for
	// longer than the retry budget. It says nothing of the range. See RetryAt.
	Throttled

	tokenRefused
)

// blame is what a failure may be the fault of.
type blame int

const (
	blameTenant blame = iota
	blamePage
	blameQuota
)

// Error is a failure of the API or its token service. It holds no secret.
type Error struct {
	Kind Kind
	// Trace is the id by which AvePoint's support can find the request.
	Trace string
	// Status is the HTTP status of the reply, or 0 where that was not at fault.
	Status int

	// The message is cause, then quoted, which is the server's own words, then advice.
	cause          error
	quoted, advice string
	blame          blame
	retryAt        time.Time
}

func failure(kind Kind, format string, args ...any) *Error {
	return &Error{Kind: kind, cause: fmt.Errorf(format, args...)}
}

func pageFailure(kind Kind, format string, args ...any) *Error {
	return &Error{Kind: kind, cause: fmt.Errorf(format, args...), blame: blamePage}
}

func (e *Error) Error() string { return e.message(e.quoted) }

// Unquoted is Error without the API's own words, which may repeat a record's.
func (e *Error) Unquoted() string { return e.message("") }

func (e *Error) message(quoted string) string {
	text := e.cause.Error() + quoted + e.advice
	if e.Trace != "" {
		text += " (trace id " + e.Trace + ")"
	}
	return text
}

func (e *Error) Unwrap() error { return e.cause }

func (e *Error) as(kind Kind) *Error {
	e.Kind = kind
	return e
}

// KindOf returns the kind of err. What is not the API's failure, such as a
// full disk or a cancelled context, stops the tenant.
func KindOf(err error) Kind {
	if failed, ok := errors.AsType[*Error](err); ok {
		return failed.Kind
	}
	return TenantFailed
}

// IsBadRequest reports whether the API answered 400, as it may for a range that it no longer keeps.
func IsBadRequest(err error) bool {
	failed, ok := errors.AsType[*Error](err)
	return ok && failed.Status == http.StatusBadRequest && failed.Kind != PagingRefused && failed.Kind != TenantFailed
}

// RetryAt returns when the pause that a Throttled failure asks for ends, if the
// server named one. The time holds a monotonic reading, so time.Until is right
// even after the host's clock has jumped. It loses that when it is stored,
// rounded or moved to another zone.
func RetryAt(err error) (time.Time, bool) {
	if failed, ok := errors.AsType[*Error](err); ok && !failed.retryAt.IsZero() {
		return failed.retryAt, true
	}
	return time.Time{}, false
}

// NewQueryFailure reports a fault that a caller found in a query's pages.
func NewQueryFailure(text string) error { return failure(QueryFailed, "%s", text) }

// NewFailure makes a failure of any kind, for a stand-in of the client. A pause
// above zero is what RetryAt reports.
func NewFailure(kind Kind, text string, pause time.Duration) *Error {
	failed := failure(kind, "%s", text)
	if pause > 0 {
		failed.retryAt = time.Now().Add(pause)
	}
	return failed
}
