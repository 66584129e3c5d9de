package otlp

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"

	"auditshipper/internal/sinks/httpsink"
)

const (
	credentialsAdvice = "check the credentials in headers"
	urlAdvice         = "check that url has the port and the whole path at which the receiver takes OTLP logs over HTTP"
)

var advice = httpsink.Advice{
	http.StatusBadRequest:           "check the path in url; if the receiver refuses old records, set record_time: sent",
	http.StatusUnauthorized:         credentialsAdvice,
	http.StatusForbidden:            credentialsAdvice,
	http.StatusNotFound:             urlAdvice,
	http.StatusMethodNotAllowed:     urlAdvice,
	http.StatusUnsupportedMediaType: urlAdvice,
}

// The numbers of the fields of ExportLogsServiceResponse, ExportLogsPartialSuccess and google.rpc.Status.
const (
	partialSuccessField protowire.Number = 1
	rejectedField       protowire.Number = 1
	errorMessageField   protowire.Number = 2
	statusMessageField  protowire.Number = 2
)

// partialSuccess is what a 2xx says. It is zero after a full success, and a
// message with nothing rejected is a warning.
type partialSuccess struct {
	rejected int64
	message  string
}

// readReply fails unless the reply is a 2xx in OTLP's form. Any other 2xx comes
// from something else, such as the Collector's health check, which stores nothing.
func readReply(reply httpsink.Reply) (partialSuccess, error) {
	if !reply.OK() {
		status, _ := decodeMessage(reply.Body) // Where it is no Status, the body itself is quoted.
		return partialSuccess{}, reply.MarkAmbiguous(reply.Err(string(status.bytes[statusMessageField]), advice))
	}
	result, ok := decodeResponse(reply)
	if !ok {
		return partialSuccess{}, cmp.Or(reply.SignInPageError(),
			fmt.Errorf("%s; that is not an OTLP reply, so it is no delivery; %s", reply.Describe(""), urlAdvice))
	}
	return result, nil
}

func decodeResponse(reply httpsink.Reply) (result partialSuccess, ok bool) {
	if json.Valid(reply.Body) {
		return decodeJSONResponse(reply.Body)
	}
	response, ok := decodeMessage(reply.Body)
	encoded, known := response.bytes[partialSuccessField]
	if !known {
		// Short texts can pass for protobuf with unknown fields.
		return partialSuccess{}, ok && (len(reply.Body) == 0 || strings.Contains(reply.Header.Get("Content-Type"), "protobuf"))
	}
	partial, ok := decodeMessage(encoded)
	return partialSuccess{int64(partial.numbers[rejectedField]), string(partial.bytes[errorMessageField])}, ok
}

// decodeJSONResponse is for receivers that answer in JSON whatever they are sent.
func decodeJSONResponse(body []byte) (result partialSuccess, ok bool) {
	var response struct {
		PartialSuccess struct {
			RejectedLogRecords json.Number
			ErrorMessage       string
		}
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&response); err != nil {
		return partialSuccess{}, false
	}
	rejected, err := cmp.Or(response.PartialSuccess.RejectedLogRecords, "0").Int64()
	return partialSuccess{rejected, response.PartialSuccess.ErrorMessage}, err == nil
}

// message holds the fields of a protobuf message.
type message struct {
	numbers map[protowire.Number]uint64
	bytes   map[protowire.Number][]byte
}

// decodeMessage returns no fields unless all can be read. Generated code would
// refuse a reason that quotes broken UTF-8, and with it the count of rejected records.
func decodeMessage(data []byte) (m message, ok bool) {
	m = message{map[protowire.Number]uint64{}, map[protowire.Number][]byte{}}
	for len(data) > 0 {
		number, kind, size := protowire.ConsumeField(data)
		if size < 0 {
			return message{}, false
		}
		_, _, tagSize := protowire.ConsumeTag(data)
		switch kind {
		case protowire.VarintType:
			m.numbers[number], _ = protowire.ConsumeVarint(data[tagSize:])
		case protowire.BytesType:
			m.bytes[number], _ = protowire.ConsumeBytes(data[tagSize:])
		}
		data = data[size:]
	}
	return m, true
}
