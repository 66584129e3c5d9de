package httpsink

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"auditshipper/internal/platform/transport"
	"auditshipper/internal/sinks"
)

// Reply is a whole answer.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte

	client *Client
}

// OK reports whether the status is 2xx.
func (r Reply) OK() bool { return r.Status/100 == 2 }

// Advice says what an operator should do about each status.
type Advice map[int]string

// Err sorts a reply for the delivery loop: nil for 2xx, ErrTooLarge for 413,
// and otherwise a failure of the whole sink, with any pause that it asks for.
// The reason is the server's own; where it is empty, the body stands in.
func (r Reply) Err(reason string, advice Advice) error {
	if r.OK() {
		return nil
	}
	text := r.Describe(reason)
	if hint := advice[r.Status]; hint != "" {
		text += "; " + hint
	} else if r.Status == http.StatusProxyAuthRequired {
		text += "; " + transport.ProxyLoginAdvice
	} else if r.Status/100 == 3 {
		text += "; redirects are not followed, so set the URL that it leads to"
	}
	if r.Status == http.StatusRequestEntityTooLarge {
		return fmt.Errorf("%w: %s", sinks.ErrTooLarge, text)
	}
	err := fmt.Errorf("%s", text)
	if pause := transport.RetryAfter(r.Header); pause > 0 {
		return &sinks.Throttled{Pause: pause, Cause: err}
	}
	return err
}

// MarkAmbiguous wraps err in sinks.Ambiguous if the status can be caused by the
// content of a single event, at the server or at a firewall in front of it.
func (r Reply) MarkAmbiguous(err error) error {
	if _, throttled := errors.AsType[*sinks.Throttled](err); throttled {
		return err
	}
	switch r.Status {
	case http.StatusBadRequest, http.StatusForbidden, http.StatusNotAcceptable, http.StatusConflict, http.StatusUnprocessableEntity:
		return &sinks.Ambiguous{Cause: err}
	case http.StatusInternalServerError:
		return &sinks.Ambiguous{Cause: err, RetryBudget: 3}
	}
	return err
}

// Describe returns a text for the status and the reason, or the body where that is empty.
func (r Reply) Describe(reason string) string {
	if reason == "" && !strings.Contains(r.Header.Get("Content-Type"), "html") {
		reason = string(r.Body)
	}
	text := strings.TrimSpace(fmt.Sprintf("the server answered %d %s", r.Status, http.StatusText(r.Status)))
	reason = r.client.Quote(reason)
	if reason != "" {
		text += ": " + reason
	}
	return text
}
