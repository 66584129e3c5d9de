package splunk

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/platform/retry"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/httpsink"
)

// nearlyFullPause is the pause after the collector says that it is nearly full.
const nearlyFullPause = time.Second

type sink struct {
	settings
	client         *httpsink.Client
	envelopePrefix envelopePrefix
	// channel is empty without acknowledgement, and until one is opened.
	channel    string
	pauseUntil time.Time
}

func (s *sink) Close() error { return s.client.Close() }

func (s *sink) Write(ctx context.Context, batch sinks.Batch) error {
	err := s.send(ctx, batch.Events)
	if err != nil {
		// Each collector numbers a channel's requests from 0. An acknowledgement
		// left unread on one could pass for that of a later request to another.
		s.channel = ""
	}
	return err
}

func (s *sink) send(ctx context.Context, events []audit.Event) error {
	if err := retry.Sleep(ctx, time.Until(s.pauseUntil)); err != nil {
		return err
	}
	if err := s.openChannel(ctx); err != nil {
		return err
	}
	got, err := s.postEvents(ctx, s.envelopePrefix.envelopes(events))
	switch {
	case err != nil:
		return err
	case got.refused(invalidFormat, eventMissing, eventBlank, invalidFields):
		return s.blame(ctx, got)
	case got.Code == noCode || got.Code == serverError:
		return got.reply.MarkAmbiguous(got.failure())
	case !got.accepted():
		return got.failure()
	case got.nearlyFull():
		s.pauseUntil = time.Now().Add(nearlyFullPause)
	}
	if s.acknowledge {
		return s.awaitIndexing(ctx, got.AckID)
	}
	return nil
}

// blame tells a bad event from a fault that every request would meet, such as
// a proxy that garbles bodies. It sends an envelope with no event: a collector
// that can read our requests says exactly that, and stores nothing.
func (s *sink) blame(ctx context.Context, refusal answer) error {
	closing := `,"event":""}`
	if refusal.Code == eventBlank {
		closing = "}"
	}
	control, err := s.postEvents(ctx, s.envelopePrefix.emptyEnvelope(closing))
	switch {
	case err != nil:
		return err
	case control.Code == refusal.Code:
		return fmt.Errorf("%w; it says so whatever the event, so look for a proxy that changes requests", refusal.failure())
	case control.refused(eventMissing, eventBlank, noData), control.accepted():
		return &sinks.Refusal{Reason: refusal.failure().Error(), Index: refusal.InvalidEvent}
	}
	return control.failure()
}

// Check posts an empty body, which the collector refuses only after the token has passed.
func (s *sink) Check(ctx context.Context) (string, error) {
	if err := s.openChannel(ctx); err != nil {
		return "", err
	}
	got, err := s.post(ctx, "/event", s.header(), nil)
	if err != nil {
		return "", err
	}
	if !got.refused(noData) && !got.accepted() {
		return "", got.failure()
	}
	return "the collector accepts the token; only an event can try the index", nil
}

func (s *sink) postEvents(ctx context.Context, body []byte) (answer, error) {
	header := s.header()
	if s.gzip {
		header.Set("Content-Encoding", "gzip")
		body = httpsink.Gzip(body)
	}
	return s.post(ctx, "/event", header, body)
}

func (s *sink) post(ctx context.Context, endpoint string, header http.Header, body []byte) (answer, error) {
	reply, err := s.client.Do(ctx, http.MethodPost, s.collector+endpoint, header, body)
	return readAnswer(reply), err
}

func (s *sink) header() http.Header {
	header := http.Header{"Authorization": {"Splunk " + string(s.token)}, "Content-Type": {"application/json"}}
	if s.channel != "" {
		header.Set("X-Splunk-Request-Channel", s.channel)
	}
	return header
}
