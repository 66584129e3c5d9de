package elasticsearch

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/elastic/go-elasticsearch/v8/esapi"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
)

// bulkBytes is the size at which a request is full.
const bulkBytes = 4 << 20

// bulk is the body of one request.
type bulk struct {
	body   []byte
	events []audit.Event
}

// fill takes as many of the leading events as fill a request.
func (b *bulk) fill(events []audit.Event, names namer) {
	body, count := b.body[:0], 0
	ingested := time.Now().UTC().Format("2006-01-02T15:04:05.000Z")
	for ; count < len(events) && len(body) < bulkBytes; count++ {
		event := &events[count]
		body = append(append(body, `{"create":{"_index":"`...), names.nameAt(event.Time)...)
		body = hex.AppendEncode(append(body, `","_id":"`...), event.ID[:])
		body = append(format.IngestedECS(append(body, "\"}}\n"...), *event, ingested), '\n')
	}
	b.body, b.events = body, events[:count]
}

type bulkItem struct {
	Create result `json:"create"`
}

// post returns an item for each event.
func (s *sink) post(ctx context.Context, b *bulk) ([]bulkItem, error) {
	body, attempts := b.body, 0
	reply, err := s.cluster.ask(ctx, func() esapi.Request {
		attempts++
		return bulkRequest(body, s.target.mayBeAlias())
	})
	b.body = nil // Unless all went well, net/http may still be reading it.
	switch {
	case err != nil:
		return nil, err
	case !reply.OK() && causeOf(reply).Type == "":
		// Not the cluster's words: a firewall on the way may dislike one document.
		return nil, reply.MarkAmbiguous(refusal(reply, writeAdvice))
	case !reply.OK():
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

func bulkRequest(body []byte, withIndex bool) esapi.Request {
	// These keep the reply small. Each item has a status, so none drops out.
	fields := []string{"error", "items.*.status", "items.*.error", "items.*.failure_store"}
	if withIndex {
		fields = append(fields, "items.*._index")
	}
	return esapi.BulkRequest{
		Body: bytes.NewReader(body), FilterPath: fields,
		Header: http.Header{"Content-Type": {"application/x-ndjson"}},
	}
}
