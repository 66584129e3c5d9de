package splunk

import (
	"encoding/json"
	"fmt"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
)

// metadata is what every envelope says. The token's defaults fill what is empty.
type metadata struct {
	Index      string `json:"index,omitempty"`
	Source     string `json:"source,omitempty"`
	Sourcetype string `json:"sourcetype,omitempty"`
	Host       string `json:"host,omitempty"`
}

// envelopePrefix is the text with which each envelope begins, ready for another member.
type envelopePrefix string

func (m metadata) envelopePrefix() (envelopePrefix, error) {
	if m == (metadata{}) {
		return "{", nil
	}
	object, err := json.Marshal(m)
	if err != nil {
		return "", err
	}
	return envelopePrefix(object[:len(object)-1]) + ",", nil
}

// envelopes returns a request's body.
func (o envelopePrefix) envelopes(events []audit.Event) []byte {
	var body, line []byte
	for _, event := range events {
		body = append(body, o...)
		// Splunk has no time before 1970. Such an event gets that of its arrival.
		if event.Time.Unix() >= 0 {
			body = append(appendTime(body, event.Time), ',')
		}
		line = format.JSON(line[:0], event)
		body = append(audit.AppendValidUTF8(append(body, `"event":`...), line), "}\n"...)
	}
	return body
}

// emptyEnvelope returns an envelope that holds no event, closed by the given text.
func (o envelopePrefix) emptyEnvelope(closing string) []byte {
	return append(appendTime([]byte(o), time.Now()), closing...)
}

func appendTime(dst []byte, at time.Time) []byte {
	return fmt.Appendf(dst, `"time":%d.%06d`, at.Unix(), at.Nanosecond()/1000)
}
