package simulator

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"sync"
	"time"
)

// TraceIDPrefix begins the traceId of every error of the audit API.
const TraceIDPrefix = "00-51a7ed"

// exchange is one request on its way to an answer.
type exchange struct {
	server    *Server
	behaviour Behaviour
	writer    http.ResponseWriter
	incoming  *http.Request
	request   Request
	number    int          // the request's place in the log
	position  position     // set for a valid audit request
	answer    func() reply // what a healthy server would say
	// held is the store as it was when this request first looked.
	held func() holdings
}

type reply struct {
	status int // 0 drops the connection
	body   []byte
	// padding is how many spaces follow the body. They are never all in memory.
	padding int
	// withheld is how many bytes of the body are announced but never sent.
	withheld int
	// stall keeps the connection open and silent until the client leaves.
	stall bool
}

func (s *Server) newExchange(endpoint Endpoint, w http.ResponseWriter, r *http.Request) *exchange {
	return &exchange{
		server:    s,
		behaviour: s.behaviourWithClock(),
		held:      sync.OnceValue(s.store.current),
		writer:    w,
		incoming:  r,
		request:   Request{Endpoint: endpoint, Received: time.Now()},
	}
}

// complete logs the request and answers it, properly or with a fault.
func (x *exchange) complete() {
	x.number = x.server.log.begin(&x.request)
	// The Date comes first, so that it never claims more than the page has seen.
	x.writer.Header().Set("Date", x.behaviour.now().UTC().Format(http.TimeFormat))
	x.writer.Header().Set("Content-Type", "application/json; charset=utf-8")
	if x.behaviour.NoDate {
		x.writer.Header()["Date"] = nil // Or net/http would add its own.
	}

	r := x.decide()
	if x.request.Endpoint == TokenService {
		r = x.dressTokenReply(r)
	}
	if x.request.Endpoint == AuditAPI && x.behaviour.Latency > 0 {
		select {
		case <-time.After(x.behaviour.Latency):
		case <-x.incoming.Context().Done():
		}
	}
	if !r.stall {
		// Before sending, so that a client that has its answer finds it in the log.
		x.server.log.end(x.number, r.status)
	}
	if r.status != 0 {
		x.send(r)
	}
	if r.stall {
		<-x.incoming.Context().Done()
		x.server.log.end(x.number, r.status)
	}
	if r.status == 0 || r.withheld > 0 {
		panic(http.ErrAbortHandler) // net/http's way to drop a connection
	}
}

// send ignores errors: a client may leave whenever it likes.
func (x *exchange) send(r reply) {
	if r.padding == 0 {
		x.writer.Header().Set("Content-Length", strconv.Itoa(len(r.body)))
	}
	x.writer.WriteHeader(r.status)
	_, err := x.writer.Write(r.body[:len(r.body)-r.withheld])
	spaces := bytes.Repeat([]byte{' '}, min(r.padding, 1<<16))
	for left := r.padding; left > 0 && err == nil; left -= len(spaces) {
		_, err = x.writer.Write(spaces[:min(left, len(spaces))])
	}
	_ = http.NewResponseController(x.writer).Flush()
}

func (x *exchange) decide() reply {
	fault := x.server.faultFor(x)
	if fault == nil && x.request.Endpoint == AuditAPI {
		fault = x.server.quotas.charge(x.request.ClientID, &x.behaviour)
	}
	if fault == nil && x.isPoisoned() {
		fault = x.behaviour.PoisonFault
		if fault == nil {
			fault = Status(http.StatusInternalServerError)
		}
	}
	if limit := x.behaviour.HangOver; fault == nil && limit > 0 && x.request.Span() > limit {
		fault = Hang()
	}
	if fault != nil {
		return fault(x)
	}
	return x.answer()
}

// failure is an error in the form that the request's endpoint uses.
func (x *exchange) failure(status int, message string) reply {
	if x.request.Endpoint == TokenService {
		return tokenError(status, "invalid_request", message)
	}
	return x.apiError(status, message)
}

func (x *exchange) apiError(status int, message string) reply {
	form := [...]string{InError: `"error":%s`, InMessage: `"message":%s`, InErrors: `"errors":[{"message":%s}]`}[x.behaviour.Errors]
	return reply{status: status, body: fmt.Appendf(nil, `{"traceId":"%s%026x-00",`+form+`,"statusCode":%d}`,
		TraceIDPrefix, x.number, quote(message), status)}
}

func quote(text string) []byte {
	quoted, _ := json.Marshal(text) // A string always marshals.
	return quoted
}
