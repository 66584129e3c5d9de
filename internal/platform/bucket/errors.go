package bucket

import (
	"errors"
	"time"
)

// ErrExists is the answer to a put whose key is taken.
var ErrExists = errors.New("the object exists already")

var errNoStore = errors.New("what answers there is no object store")

// Kind says what a caller can do about a failed request.
type Kind int

const (
	// Other is any failure that lasts until the settings or the bucket change.
	Other Kind = iota
	// Temporary means that the same request may work later.
	Temporary
	// Denied means that the credentials are good, but lack a right.
	Denied
	// Unreadable means that this one object is in a cold tier, or under a key that we may not use.
	Unreadable
	// Unsupported means that the store lacks the feature.
	Unsupported
	// WrongAddress means that the store took the bucket's name for a part of the key.
	WrongAddress
)

// Error is a failed request, in words for an operator.
type Error struct {
	Kind Kind
	// Request says what was tried, such as "list s3://evidence". Cause ends with the fix, if one is known.
	Request, Cause string
	// Pause is how long the service asked to be left alone, or 0.
	Pause time.Duration
}

func (e *Error) Error() string { return "cannot " + e.Request + ": " + e.Cause }

// Is reports whether err is a failed request of that kind.
func Is(err error, kind Kind) bool {
	failed, ok := errors.AsType[*Error](err)
	return ok && failed.Kind == kind
}
