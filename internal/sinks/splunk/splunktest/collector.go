// Package splunktest is a stand-in for Splunk's HTTP Event Collector.
package splunktest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"testing"
	"unicode/utf8"

	"auditshipper/internal/sinks/httpsink/httpsinktest"
)

const (
	// Token is the only one that the collector knows.
	Token = "5b1c7e0a-hec-token-9d42"
	// Index is the only one that the token may name.
	Index = "audit"
	// Poison makes the collector refuse the event that holds it.
	Poison = "poison"
	// MaxBytes is the limit of a request on older collectors.
	MaxBytes = 1_000_000
)

// Failures holds the HTTP status of each documented code of failure.
var Failures = map[int]int{
	1: 403, 2: 401, 3: 401, 4: 403, 5: 400, 6: 400, 7: 400, 8: 500, 9: 503, 10: 400, 11: 400, 12: 400, 13: 400,
	14: 400, 15: 400, 16: 400, 18: 503, 19: 503, 20: 503, 21: 400, 22: 400, 23: 503, 26: 429, 27: 429,
}

// Failure answers with one of Failures, and echoes the credentials.
func Failure(code int) httpsinktest.Fault {
	return func(w http.ResponseWriter, r httpsinktest.Request) bool {
		return httpsinktest.Answer(Failures[code], fmt.Sprintf(`{"text":%q,"code":%d}`, "no, "+r.Header.Get("Authorization"), code))(w, r)
	}
}

// Options choose among the ways in which a collector may work.
type Options struct {
	// Ack is the token's indexer acknowledgement. A request is indexed at its second poll.
	Ack bool
	// Forget is how many of the first requests are accepted but never indexed. It needs Ack.
	Forget int
	// KeepsEarlier stores the events before a bad one.
	KeepsEarlier bool
}

// Envelope is an event as posted.
type Envelope struct {
	Time                            json.Number
	Index, Source, Sourcetype, Host string
	Event                           json.RawMessage
}

// Collector keeps the envelopes that it has indexed.
type Collector struct {
	*httpsinktest.Server
	options  Options
	channels map[string][]*pending
}

type pending struct {
	envelopes [][]byte
	polls     int
}

// Start serves until the test ends.
func Start(t testing.TB, options Options) *Collector {
	c := &Collector{options: options, channels: map[string][]*pending{}}
	c.Server = httpsinktest.Start(t, c.receive)
	return c
}

// Envelopes returns what is indexed, once for each copy.
func (c *Collector) Envelopes() (envelopes []Envelope) {
	for _, text := range c.Kept() {
		var envelope Envelope
		_ = json.Unmarshal(text, &envelope) // It was read once before it was kept.
		envelopes = append(envelopes, envelope)
	}
	return envelopes
}

var guid = regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)

func (c *Collector) receive(w http.ResponseWriter, r httpsinktest.Request) [][]byte {
	channel := r.Header.Get("X-Splunk-Request-Channel")
	polling := r.URL.Path == "/services/collector/ack"
	switch {
	case r.Method != http.MethodPost || !polling && r.URL.Path != "/services/collector/event":
		http.NotFound(w, r.Request)
	case r.Header.Get("Authorization") != "Splunk "+Token:
		Failure(4)(w, r)
	case len(r.Content) > MaxBytes:
		w.WriteHeader(http.StatusRequestEntityTooLarge)
	case polling && !c.options.Ack:
		Failure(14)(w, r)
	case c.options.Ack && channel == "":
		Failure(10)(w, r)
	case c.options.Ack && !guid.MatchString(channel):
		Failure(11)(w, r)
	case len(r.Content) == 0:
		Failure(5)(w, r)
	case polling:
		return c.acknowledge(w, r, c.channels[channel])
	default:
		return c.collect(w, r, channel)
	}
	return nil
}

func (c *Collector) collect(w http.ResponseWriter, r httpsinktest.Request, channel string) (envelopes [][]byte) {
	for decoder := json.NewDecoder(bytes.NewReader(r.Content)); decoder.More(); {
		var text json.RawMessage
		_ = decoder.Decode(&text) // What is broken stays empty, and is refused.
		if code := judge(text); code != 0 {
			httpsinktest.Answer(Failures[code], fmt.Sprintf(`{"text":"Refused","code":%d,"invalid-event-number":%d}`, code, len(envelopes)))(w, r)
			if c.options.KeepsEarlier {
				return envelopes
			}
			return nil
		}
		envelopes = append(envelopes, text)
	}
	if !c.options.Ack {
		fmt.Fprint(w, `{"text":"Success","code":0}`)
		return envelopes
	}
	fmt.Fprintf(w, `{"text":"Success","code":0,"ackId":%d}`, len(c.channels[channel]))
	if c.options.Forget > 0 {
		c.options.Forget, envelopes = c.options.Forget-1, nil
	}
	c.channels[channel] = append(c.channels[channel], &pending{envelopes: envelopes})
	return nil
}

func judge(text []byte) (code int) {
	var envelope Envelope
	switch {
	case json.Unmarshal(text, &envelope) != nil, !utf8.Valid(text), bytes.Contains(text, []byte(Poison)):
		return 6
	case envelope.Index != "" && envelope.Index != Index:
		return 7
	case envelope.Event == nil:
		return 12
	case string(envelope.Event) == `""`:
		return 13
	}
	return 0
}

// acknowledge says true only once for a request.
func (c *Collector) acknowledge(w http.ResponseWriter, r httpsinktest.Request, requests []*pending) (indexed [][]byte) {
	var query struct{ Acks []int }
	if json.Unmarshal(r.Content, &query) != nil {
		Failure(6)(w, r)
		return nil
	}
	acks := map[int]bool{}
	for _, id := range query.Acks {
		acks[id] = false
		if id < len(requests) && requests[id].envelopes != nil {
			requests[id].polls++
			if requests[id].polls == 2 {
				acks[id], indexed = true, append(indexed, requests[id].envelopes...)
			}
		}
	}
	_ = json.NewEncoder(w).Encode(map[string]map[int]bool{"acks": acks})
	return indexed
}
