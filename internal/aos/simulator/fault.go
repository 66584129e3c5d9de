package simulator

import (
	"bytes"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Fault is a wrong answer to one request, of either endpoint. Inject it with
// Server.Script, Behaviour.Faults or Behaviour.Intercept.
type Fault func(*exchange) reply

// Status answers with an HTTP error in the endpoint's documented form.
func Status(status int) Fault {
	return func(x *exchange) reply { return x.failure(status, http.StatusText(status)) }
}

// Body answers with exactly this status and body.
func Body(status int, body string) Fault {
	return func(*exchange) reply { return reply{status: status, body: []byte(body)} }
}

// LoginPage answers 200 with HTML, as a captive portal or a gateway does.
func LoginPage() Fault {
	return withHeader("Content-Type", "text/html",
		Body(http.StatusOK, "<!DOCTYPE html><html><body>Please sign in.</body></html>"))
}

// RetryAfterSeconds is Status with a Retry-After in seconds.
func RetryAfterSeconds(status, seconds int) Fault {
	return withHeader("Retry-After", strconv.Itoa(seconds), Status(status))
}

// RetryAfterDate is Status with a Retry-After that is a date on the server's
// clock, at least wait from now.
func RetryAfterDate(status int, wait time.Duration) Fault {
	return func(x *exchange) reply {
		// A date has whole seconds, so round up.
		date := x.behaviour.now().Add(wait + time.Second).UTC().Format(http.TimeFormat)
		return withHeader("Retry-After", date, Status(status))(x)
	}
}

// Redirect answers with a redirect, such as 302 or 307.
func Redirect(status int, location string) Fault {
	return withHeader("Location", location, Body(status, ""))
}

// EchoCredentials is Status with a message that repeats whatever credentials
// the request held, both as they were sent and decoded.
func EchoCredentials(status int) Fault {
	return func(x *exchange) reply {
		form := x.incoming.PostForm
		return x.failure(status, "cannot process "+x.incoming.Header.Get("Authorization")+
			form.Get("client_secret")+form.Get("client_assertion")+" in "+form.Encode())
	}
}

// Hang never answers.
func Hang() Fault {
	return func(*exchange) reply { return reply{stall: true} }
}

// Disconnect drops the connection without an answer.
func Disconnect() Fault {
	return func(*exchange) reply { return reply{} }
}

// CutOff sends half of the proper body and drops the connection.
func CutOff() Fault {
	return func(x *exchange) reply {
		r := x.answer()
		r.withheld = (len(r.body) + 1) / 2
		return r
	}
}

// HangInBody sends half of the proper body and then nothing.
func HangInBody() Fault {
	return func(x *exchange) reply {
		r := CutOff()(x)
		r.stall = true
		return r
	}
}

// Truncated sends half of the proper body as if it were whole, so that only
// the JSON shows the damage.
func Truncated() Fault {
	return func(x *exchange) reply {
		r := x.answer()
		r.body = r.body[:len(r.body)/2]
		return r
	}
}

// Oversized sends the proper body and then that many spaces, without announcing
// a length. Only its size is wrong with it.
func Oversized(spaces int) Fault {
	return func(x *exchange) reply {
		r := x.answer()
		r.padding = spaces
		return r
	}
}

// BadEscape sends the proper page with an escape that JSON lacks in its last
// record. A page without a text there is left as it is.
func BadEscape() Fault {
	return func(x *exchange) reply {
		r := x.answer()
		if at := bytes.LastIndex(r.body, []byte(`":"`)); at > bytes.Index(r.body, []byte(`"data":[`)) {
			r.body = slices.Insert(r.body, at+len(`":"`), '\\', 'x')
		}
		return r
	}
}

// ErrorUnder200 answers 200 with the body of a 500, and no records beside it.
func ErrorUnder200(data Absence) Fault {
	return func(x *exchange) reply {
		member := map[Absence]string{AsUsual: `"data":[],`, AsEmpty: `"data":[],`, AsNull: `"data":null,`}[data]
		body := x.failure(http.StatusInternalServerError, "the audit store is not available").body
		return reply{status: http.StatusOK, body: slices.Insert(body, 1, []byte(member)...)}
	}
}

// NoRecords answers 200 with no records and no link, whatever the range holds.
func NoRecords() Fault {
	return pageFault(func(x *exchange) reply { return x.renderPage(nil, "") })
}

// EmptyRecords answers with a page of so many records that are all {}.
func EmptyRecords(count int) Fault {
	return Body(http.StatusOK, `{"data":[`+strings.TrimSuffix(strings.Repeat("{},", count), ",")+`]}`)
}

// RepeatedLink sends the proper records with a link to the same page.
func RepeatedLink() Fault {
	return pageFault(func(x *exchange) reply {
		records, _ := x.readPage()
		return x.renderPage(records, x.link(x.position))
	})
}

// EndlessPages sends the proper records with a new link that leads to the same
// ones again. Injected into every request, it makes a query that never ends.
func EndlessPages() Fault {
	return pageFault(func(x *exchange) reply {
		records, _ := x.readPage()
		next := x.position
		next.page++
		return x.renderPage(records, x.link(next))
	})
}

// PassingFaults are the faults that a client gets over by trying again at once.
func PassingFaults() []Fault {
	return []Fault{
		Status(http.StatusTooManyRequests),
		Status(http.StatusInternalServerError),
		Status(http.StatusBadGateway),
		Status(http.StatusServiceUnavailable),
		RetryAfterSeconds(http.StatusTooManyRequests, 0),
		Disconnect(),
		CutOff(),
		Truncated(),
		LoginPage(),
		Body(http.StatusOK, `{"message":"try again"}`),
	}
}

// pageFault spares requests that have no page to spoil.
func pageFault(fault Fault) Fault {
	return func(x *exchange) reply {
		if x.position.query == nil {
			return x.answer()
		}
		return fault(x)
	}
}

func withHeader(name, value string, fault Fault) Fault {
	return func(x *exchange) reply {
		x.writer.Header().Set(name, value)
		return fault(x)
	}
}
