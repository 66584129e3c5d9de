package sentinel

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
)

// maxCallBytes is under the smaller reading of Azure's 1 MB, by more than gzip
// can add to a body that does not compress.
const maxCallBytes = 999_000

type sink struct {
	api       *api
	shortened *atomic.Int64
	rows      rowWriter
	body      []byte
}

// Limit makes most batches one call, so that a crash repeats little. A row
// holds its record twice.
func (s *sink) Limit() (events, bytes int) { return 2000, 350_000 }

func (s *sink) Write(ctx context.Context, batch sinks.Batch) error {
	for sent := 0; sent < len(batch.Events); {
		count, shortened := s.pack(batch.Events[sent:])
		reply, err := s.api.post(ctx, s.body)
		if err == nil {
			err = verdict(reply)
		}
		if err != nil {
			return failedAfter(sent, len(batch.Events), err)
		}
		s.shortened.Add(shortened)
		sent += count
	}
	return nil
}

// pack fills the body with the leading events that fit one call, at least one.
//
// All rows get the present as TimeGenerated. Azure would replace an old time,
// may refuse a call whose times span 30 minutes, and runs analytics rules over
// recent times only, which a late record would miss.
func (s *sink) pack(events []audit.Event) (count int, shortened int64) {
	now := time.Now()
	s.body = append(s.body[:0], '[')
	for _, event := range events {
		row, cut := s.rows.write(event, now, maxCallBytes-len("[]"))
		if len(s.body)+len(row)+len("]") > maxCallBytes {
			break
		}
		s.body = append(append(s.body, row...), ',')
		count++
		if cut {
			shortened++
		}
	}
	s.body[len(s.body)-1] = ']'
	return count, shortened
}

// failedAfter keeps the calls that succeeded from being made again.
func failedAfter(sent, total int, cause error) error {
	if sent == 0 {
		return cause
	}
	partial := &sinks.Partial{}
	for i := sent; i < total; i++ {
		partial.Unsent = append(partial.Unsent, i)
	}
	// What was too large comes again at once, as a batch that can be halved.
	if !errors.Is(cause, sinks.ErrTooLarge) {
		partial.Cause = cause
	}
	return partial
}

// Check makes a call with no rows. Azure does not document its answer to one,
// so a complaint about the body alone is only a warning.
func (s *sink) Check(ctx context.Context) (string, error) {
	reply, err := s.api.post(ctx, []byte("[]"))
	if err != nil {
		return "", err
	}
	refused := refusalIn(reply)
	if reply.Status == http.StatusBadRequest && refused.Code != "" && !aboutTheRule.MatchString(refused.Code) {
		return "", &sinks.Warning{Text: fmt.Sprintf("got a token and reached the endpoint, but the rule, stream and role are not proved: to a call with no rows %s. "+
			"Azure may object only to the empty call; run `auditshipper once` and query the table", reply.Describe(refused.String()))}
	}
	if err := verdict(reply); err != nil {
		return "", err
	}
	return fmt.Sprintf("got a token, and stream %s took a call with no rows; the table's columns are not proved", s.api.stream), nil
}

func (s *sink) Close() error { return s.api.client.Close() }
