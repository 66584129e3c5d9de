// Package webhooktest is a stand-in for a webhook's receiver.
package webhooktest

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"testing"
	"time"
	"unicode/utf8"

	"auditshipper/internal/sinks/httpsink/httpsinktest"
)

const (
	// Target is the path and query at which the receiver listens.
	Target = "/in/path-s3cret?key=query%2Bs3cret"
	// Authorization is the header that it requires.
	Authorization = "Bearer header-s3cret"
	// Key is the one for signatures.
	Key = "hmac-s3cret"
	// Secret is a part of each of the above.
	Secret = "s3cret"
	// Poison makes the receiver answer 422 to the request that holds it.
	Poison = "poison"
	// MaxBytes is the limit of a request.
	MaxBytes = 1 << 20
)

// Failures are the statuses that docs/sinks/webhook.md names, besides 413.
var Failures = []int{301, 302, 307, 308, 400, 401, 403, 404, 409, 422, 429, 500, 502, 503, 504}

// Failure answers with the status, and echoes the credentials whole and in parts.
func Failure(status int) httpsinktest.Fault {
	return func(w http.ResponseWriter, r httpsinktest.Request) bool {
		authorization := r.Header.Get("Authorization")
		token := authorization[min(len("Bearer "), len(authorization)):]
		return httpsinktest.Answer(status, fmt.Sprintln("no:", r.RequestURI, r.URL.Query().Get("key"), authorization, token))(w, r)
	}
}

// Start serves until the test ends, and keeps each line that it accepts.
func Start(t testing.TB, wantsSignature bool) *httpsinktest.Server {
	return httpsinktest.Start(t, func(w http.ResponseWriter, r httpsinktest.Request) [][]byte {
		switch {
		case r.RequestURI != Target:
			Failure(http.StatusNotFound)(w, r)
		case r.Header.Get("Authorization") != Authorization, wantsSignature && !signed(r):
			Failure(http.StatusUnauthorized)(w, r)
		case r.Method != http.MethodPost:
			Failure(http.StatusMethodNotAllowed)(w, r)
		case len(r.Content) > MaxBytes:
			Failure(http.StatusRequestEntityTooLarge)(w, r)
		case !utf8.Valid(r.Content), !bytes.HasSuffix(r.Content, []byte("\n")):
			Failure(http.StatusBadRequest)(w, r)
		case bytes.Contains(r.Content, []byte(Poison)):
			Failure(http.StatusUnprocessableEntity)(w, r)
		default:
			w.WriteHeader(http.StatusAccepted)
			return slices.Collect(bytes.Lines(r.Content))
		}
		return nil
	})
}

// signed follows the steps of docs/sinks/webhook.md, with no help from the sink.
func signed(r httpsinktest.Request) bool {
	timestamp := r.Header.Get("Auditshipper-Timestamp")
	seconds, err := strconv.ParseInt(timestamp, 10, 64)
	mac := hmac.New(sha256.New, []byte(Key))
	fmt.Fprintf(mac, "%s\n%s\n%s", timestamp, r.Header.Get("Auditshipper-Ids"), r.Content)
	return err == nil && time.Since(time.Unix(seconds, 0)).Abs() < 5*time.Minute &&
		r.Header.Get("Auditshipper-Signature") == "sha256="+hex.EncodeToString(mac.Sum(nil))
}
