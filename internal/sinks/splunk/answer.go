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
	// foreign stands in where a reply has no code, as a proxy's has none.
	foreign             code = -1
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
	mendToken  = "set token to an enabled HTTP Event Collector token"
	mendURL    = "set url to the HTTP Event Collector, whose port is usually 8088 or 443"
	turnAckOn  = "the token uses indexer acknowledgement, so set ack: true"
	mendAckOff = "enable indexer acknowledgement on the token, or set ack: false"
)

var (
	statusAdvice = httpsink.Advice{
		http.StatusUnauthorized: mendToken, http.StatusForbidden: mendToken,
		http.StatusNotFound: mendURL, http.StatusMethodNotAllowed: mendURL,
	}
	codeAdvice = map[code]string{
		incorrectIndex: "set index to one that exists and that the token may write to",
		channelMissing: turnAckOn, cloudChannelMissing: turnAckOn, ackDisabled: mendAckOff,
		tokenInvalid: mendToken, tokenDisabled: mendToken,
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
	a := answer{reply: reply, Code: foreign}
	if json.Unmarshal(reply.Body, &a) != nil {
		return answer{reply: reply, Code: foreign}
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
	if a.Code == foreign {
		return ""
	}
	return fmt.Sprintf("%s (code %d)", a.Text, a.Code)
}

// failure words an answer that is not the one hoped for. It is never nil.
func (a answer) failure() error {
	if a.reply.OK() {
		return fmt.Errorf("%s, which is not what a collector answers; %s", a.reply.Describe(a.reason()), mendURL)
	}
	if hint, ok := codeAdvice[a.Code]; ok {
		return a.reply.Err(a.reason(), httpsink.Advice{a.reply.Status: hint})
	}
	return a.reply.Err(a.reason(), statusAdvice)
}
