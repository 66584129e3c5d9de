package otlp

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"go.uber.org/zap"
	"google.golang.org/protobuf/proto"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/httpsink"
)

// riskyAge is the lowest age at which a known receiver, Datadog, drops records.
const riskyAge = 18 * time.Hour

type sink struct {
	settings
	env    sinks.Env
	client *httpsink.Client

	// These keep a warning from being logged for every request.
	warnOfAge   bool
	lastWarning string
}

// Limit leaves room for ids and attributes, so that most batches are one request.
func (s *sink) Limit() (events, bytes int) { return maxRequestRecords, maxRequestBytes * 2 / 3 }

func (s *sink) Close() error { return s.client.Close() }

// Write makes one request, and hands back the events that did not fit.
func (s *sink) Write(ctx context.Context, batch sinks.Batch) error {
	request := pack(batch.Events, s.recordTime, time.Now())
	body, err := proto.Marshal(request.logs)
	if err != nil {
		return fmt.Errorf("encode the request: %w", err)
	}
	reply, err := s.post(ctx, body)
	if err != nil {
		return err
	}
	result, err := readReply(reply)
	if err != nil {
		return err
	}
	partial := &sinks.Partial{}
	if result.rejected != 0 {
		partial.Rejected = s.rejectAll(len(request.events), result)
	} else {
		s.env.Shortened.Add(request.shortened)
		s.logReceiverWarning(result.message)
		s.logOldEvents(request.events)
	}
	for i := len(request.events); i < len(batch.Events); i++ {
		partial.Unsent = append(partial.Unsent, i)
	}
	if len(partial.Rejected)+len(partial.Unsent) == 0 {
		return nil
	}
	return partial
}

func (s *sink) post(ctx context.Context, body []byte) (httpsink.Reply, error) {
	header := http.Header{"Content-Type": {"application/x-protobuf"}, "Content-Encoding": {"gzip"}}
	s.headers.SetIn(header)
	return s.client.Do(ctx, http.MethodPost, s.url.String(), header, httpsink.Gzip(body))
}

// rejectAll rejects a whole request, since a partial success names no record and OTLP forbids a retry.
func (s *sink) rejectAll(count int, result partialSuccess) []sinks.Rejection {
	reason := fmt.Sprintf("the receiver rejected %d of the %d records in this event's request: %s",
		result.rejected, count, cmp.Or(s.client.Quote(result.message), "it gave no reason"))
	if result.rejected < int64(count) {
		reason += "; it does not say which, so it may have kept this one"
	}
	rejections := make([]sinks.Rejection, count)
	for i := range rejections {
		rejections[i] = sinks.Rejection{Index: i, Reason: reason}
	}
	return rejections
}

func (s *sink) logReceiverWarning(message string) {
	if message == "" || message == s.lastWarning {
		return
	}
	s.lastWarning = message
	s.env.Log.Warn("the receiver took the records, with a warning", zap.String("warning", s.client.Quote(message)))
}

func (s *sink) logOldEvents(events []audit.Event) {
	old := func(event audit.Event) bool { return time.Since(event.Time) > riskyAge }
	if !s.warnOfAge || !slices.ContainsFunc(events, old) {
		return
	}
	s.warnOfAge = false
	s.env.Log.Warn(fmt.Sprintf("sent events that are over %.0f hours old, and some receivers drop old records without saying so; "+
		"if yours keeps them, set record_time: event, and otherwise set record_time: sent", riskyAge.Hours()))
}
