package splunk

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"

	"auditshipper/internal/sinks/httpsink"
)

// code is the collector's own number for an outcome.
type code int

const (
	// noCode stands in where a reply has no code, as a proxy's has none.
	noCode              code = -1
	success             code = 0
	noData              code = 5
	invalidFormat       code = 6
	incorrectIndex      code = 7
	serverError         code = 8
	channelMissing      code = 10
	channelInvalid      code = 11
	eventMissing        code = 12
	eventBlank          code = 13
	ackDisabled         code = 14
	invalidFields       code = 15
	tokenInvalid        code = 21
	tokenDisabled       code = 22
	queueNearlyFull     code = 24
	acksNearlyFull      code = 25
	cloudChannelMissing code = 28
)

const (
	tokenAdvice  = "set token to an enabled HTTP Event Collector token"
	urlAdvice    = "set url to the HTTP Event Collector, whose port is usually 8088 or 443"
	ackOnAdvice  = "the token uses indexer acknowledgement, so set ack: true"
	ackOffAdvice = "enable indexer acknowledgement on the token, or set ack: false"
)

var (
	statusAdvice = httpsink.Advice{
		http.StatusUnauthorized: tokenAdvice, http.StatusForbidden: tokenAdvice,
		http.StatusNotFound: urlAdvice, http.StatusMethodNotAllowed: urlAdvice,
	}
	codeAdvice = map[code]string{
		incorrectIndex: "set index to one that exists and that the token may write to",
		channelMissing: ackOnAdvice, cloudChannelMissing: ackOnAdvice, ackDisabled: ackOffAdvice,
		tokenInvalid: tokenAdvice, tokenDisabled: tokenAdvice,
	}
)

// answer is a reply with what the collector says in it.
type answer struct {
	reply httpsink.Reply

	Code         code            `json:"code"`
	Text         string          `json:"text"`
	InvalidEvent *int            `json:"invalid-event-number"`
	AckID        *uint64         `json:"ackId"`
	Acks         map[uint64]bool `json:"acks"`
}

func readAnswer(reply httpsink.Reply) answer {
	a := answer{reply: reply, Code: noCode}
	if json.Unmarshal(reply.Body, &a) != nil {
		return answer{reply: reply, Code: noCode}
	}
	return a
}

func (a answer) accepted() bool { return a.reply.OK() && (a.Code == success || a.nearlyFull()) }

func (a answer) nearlyFull() bool { return a.Code == queueNearlyFull || a.Code == acksNearlyFull }

// refused reports whether the answer is a 400 with one of the codes.
func (a answer) refused(codes ...code) bool {
	return a.reply.Status == http.StatusBadRequest && slices.Contains(codes, a.Code)
}

func (a answer) reason() string {
	if a.Code == noCode {
		return ""
	}
	return fmt.Sprintf("%s (code %d)", a.Text, a.Code)
}

// failure describes an answer that is not the one hoped for. It is never nil.
func (a answer) failure() error {
	if a.reply.OK() {
		return fmt.Errorf("%s, which is not what a collector answers; %s", a.reply.Describe(a.reason()), urlAdvice)
	}
	if hint, ok := codeAdvice[a.Code]; ok {
		return a.reply.Err(a.reason(), httpsink.Advice{a.reply.Status: hint})
	}
	return a.reply.Err(a.reason(), statusAdvice)
}
