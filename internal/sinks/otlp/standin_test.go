package otlp

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	collectorpb "go.opentelemetry.io/proto/slim/otlp/collector/logs/v1"
	commonpb "go.opentelemetry.io/proto/slim/otlp/common/v1"
	logspb "go.opentelemetry.io/proto/slim/otlp/logs/v1"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks/httpsink/httpsinktest"
	"auditshipper/internal/sinks/sinktest"
)

const (
	token        = "header-s3cret"
	protobufType = "application/x-protobuf"
)

// standIn is a receiver that keeps the body of each record.
type standIn struct {
	*httpsinktest.Server
	t *testing.T
}

func startStandIn(t *testing.T) standIn {
	return standIn{t: t, Server: httpsinktest.Start(t, func(w http.ResponseWriter, r httpsinktest.Request) (bodies [][]byte) {
		var request collectorpb.ExportLogsServiceRequest
		switch {
		case r.Header.Get("Authorization") != "Bearer "+token:
			refusal(http.StatusUnauthorized, "no such token")(w, r)
		case r.Header.Get("Content-Type") != protobufType, r.Header.Get("Content-Encoding") != "gzip":
			refusal(http.StatusUnsupportedMediaType, "not gzipped protobuf")(w, r)
		case proto.Unmarshal(r.Content, &request) != nil:
			refusal(http.StatusBadRequest, "cannot decode")(w, r)
		}
		for _, record := range recordsOf(&request) {
			bodies = append(bodies, []byte(record.GetBody().GetStringValue()))
		}
		return bodies
	})}
}

// refusal answers with a google.rpc.Status.
func refusal(status int, reason string, headers ...string) httpsinktest.Fault {
	body := protowire.AppendString([]byte("\x08\x03\x12"), reason)
	return httpsinktest.Answer(status, string(body), append(headers, "Content-Type", protobufType)...)
}

func partialAnswer(t *testing.T, rejected int64, reason string) httpsinktest.Fault {
	body, err := proto.Marshal(&collectorpb.ExportLogsServiceResponse{
		PartialSuccess: &collectorpb.ExportLogsPartialSuccess{RejectedLogRecords: rejected, ErrorMessage: reason},
	})
	require.NoError(t, err)
	return httpsinktest.Answer(http.StatusOK, string(body), "Content-Type", protobufType)
}

func (r standIn) open(more string) *sink {
	opened := sinktest.Open(r.t, Configure, fmt.Sprintf("{url: %q, headers: {authorization: Bearer %s}, %s}", r.URL, token, more))
	r.t.Cleanup(func() { _ = opened.Close() })
	return opened.(*sink)
}

func (r standIn) ids() (ids []string) {
	for _, body := range r.Kept() {
		var event struct{ ID string }
		require.NoError(r.t, json.Unmarshal(body, &event))
		ids = append(ids, event.ID)
	}
	return ids
}

func (r standIn) decoded() (requests []*collectorpb.ExportLogsServiceRequest) {
	for _, sent := range r.Requests() {
		request := &collectorpb.ExportLogsServiceRequest{}
		require.NoError(r.t, proto.Unmarshal(sent.Content, request))
		requests = append(requests, request)
	}
	return requests
}

func recordsOf(request *collectorpb.ExportLogsServiceRequest) (records []*logspb.LogRecord) {
	for _, group := range request.GetResourceLogs() {
		for _, scope := range group.GetScopeLogs() {
			records = append(records, scope.GetLogRecords()...)
		}
	}
	return records
}

// listed gives each attribute as key=value, with a text in quotes.
func listed(list []*commonpb.KeyValue) (pairs []string) {
	for _, pair := range list {
		if number := pair.GetValue().GetIntValue(); number != 0 {
			pairs = append(pairs, fmt.Sprintf("%s=%d", pair.GetKey(), number))
		} else {
			pairs = append(pairs, fmt.Sprintf("%s=%q", pair.GetKey(), pair.GetValue().GetStringValue()))
		}
	}
	return pairs
}

func write(t *testing.T, s *sink, events ...audit.Event) error {
	return s.Write(t.Context(), sinktest.Batch(events...))
}

func observeLog(s *sink) *observer.ObservedLogs {
	core, logs := observer.New(zap.DebugLevel)
	s.env.Log = zap.New(core)
	return logs
}
