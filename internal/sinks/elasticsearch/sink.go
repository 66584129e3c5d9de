package elasticsearch

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/elastic/go-elasticsearch/v8/esapi"
	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/format"
	"auditshipper/internal/sinks"
)

// bulkBytes is the size at which a request is full.
const bulkBytes = 4 << 20

// replyFields keeps the reply small. Each item has a status, so none drops out.
var replyFields = []string{"error", "items.*.status", "items.*.error", "items.*.failure_store"}

type sink struct {
	cluster  *cluster
	target   target
	template bool
	log      *zap.Logger
	// bulks take turns: one is built while the server works on the other.
	bulks [2]bulk
}

// bulk is the body of one request.
type bulk struct {
	body   []byte
	events []audit.Event
}

// fill takes as many of the leading events as fill a request.
func (b *bulk) fill(events []audit.Event, names namer) {
	body, count := b.body[:0], 0
	for ; count < len(events) && len(body) < bulkBytes; count++ {
		event := &events[count]
		body = append(append(body, `{"create":{"_index":"`...), names.nameAt(event.Time)...)
		body = hex.AppendEncode(append(body, `","_id":"`...), event.ID[:])
		body = append(format.ECS(append(body, "\"}}\n"...), *event), '\n')
	}
	b.body, b.events = body, events[:count]
}

func (s *sink) Write(ctx context.Context, batch sinks.Batch) error {
	// Each time, since a cluster that was rebuilt or tidied would guess a mapping.
	if err := s.ensureTemplate(ctx); err != nil {
		return err
	}
	defer func() { s.bulks[0].events, s.bulks[1].events = nil, nil }()

	var outcome sinks.Partial
	events, names := batch.Events, s.target.newNamer()
	current, next := &s.bulks[0], &s.bulks[1]
	current.fill(events, names)
	sent := 0
	for ; sent < len(events) && outcome.Cause == nil; current, next = next, current {
		built := make(chan struct{})
		go func(rest []audit.Event) {
			defer close(built)
			next.fill(rest, names)
		}(events[sent+len(current.events):])
		items, err := s.post(ctx, current)
		<-built
		if err != nil {
			if sent == 0 {
				return err
			}
			// A request that is too large is split once it leads a batch.
			if !errors.Is(err, sinks.ErrTooLarge) {
				outcome.Cause = err
			}
			break
		}
		for i, item := range items {
			s.settle(&outcome, sent+i, item.Create, current.events[i].Time, names)
		}
		sent += len(items)
	}
	for ; sent < len(events); sent++ {
		outcome.Unsent = append(outcome.Unsent, sent)
	}
	if len(outcome.Rejected)+len(outcome.Unsent) == 0 {
		return nil
	}
	return &outcome
}

type bulkItem struct {
	Create result `json:"create"`
}

// post returns an item for each event.
func (s *sink) post(ctx context.Context, b *bulk) ([]bulkItem, error) {
	body, attempts := b.body, 0
	reply, err := s.cluster.ask(ctx, func() esapi.Request {
		attempts++
		return bulkRequest(body)
	})
	b.body = nil // Unless all went well, net/http may still be reading it.
	if err != nil {
		return nil, err
	}
	if !reply.OK() {
		return nil, refusal(reply, writeAdvice)
	}
	var answer struct {
		Items []bulkItem `json:"items"`
	}
	if json.Unmarshal(reply.Body, &answer) != nil || len(answer.Items) == 0 {
		return nil, errForeignReply
	}
	if len(answer.Items) != len(b.events) {
		return nil, fmt.Errorf("the server answered for %d documents where %d were sent", len(answer.Items), len(b.events))
	}
	if attempts == 1 && cap(body) <= 2*bulkBytes {
		b.body = body
	}
	return answer.Items, nil
}

func bulkRequest(body []byte) esapi.Request {
	return esapi.BulkRequest{
		Body: bytes.NewReader(body), FilterPath: replyFields,
		Header: http.Header{"Content-Type": {"application/x-ndjson"}},
	}
}

// settle adds to the outcome what became of the event with that position and time.
func (s *sink) settle(outcome *sinks.Partial, position int, r result, at time.Time, names namer) {
	if r.stored() {
		return
	}
	index := names.nameAt(at)
	rejected, advice := r.judge(index == names.nameAt(time.Now()))
	if !rejected {
		outcome.Unsent = append(outcome.Unsent, position)
		if outcome.Cause != nil {
			return
		}
	}
	text := fmt.Sprintf("%s answered %d", index, r.Status)
	if reason := s.cluster.client.Quote(r.Error.String()); reason != "" {
		text += ": " + reason
	}
	if advice != "" {
		text += "; " + advice
	}
	if rejected {
		outcome.Rejected = append(outcome.Rejected, sinks.Rejection{Index: position, Reason: text})
	} else {
		outcome.Cause = errors.New(text)
	}
}

func (s *sink) Close() error { return s.cluster.client.Close() }
