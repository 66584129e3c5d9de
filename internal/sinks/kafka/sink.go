package kafka

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
)

// A batch is small, since a crash may repeat all of it.
const (
	batchEvents = 2000
	batchBytes  = 1 << 20
)

type sink struct {
	settings
	// connection is nil until a write needs one, and again after a failure.
	connection *connection
}

func (s *sink) Limit() (events, bytes int) { return batchEvents, batchBytes }

func (s *sink) Write(ctx context.Context, batch sinks.Batch) error {
	ctx, cancel := s.withTimeout(ctx)
	defer cancel()
	if s.connection == nil {
		if _, err := s.connect(ctx); err != nil {
			return s.fail(ctx, err)
		}
	}
	var unsent []int
	var failure, oversize error
	for i, err := range s.connection.produce(ctx, s.records(batch.Events)) {
		switch {
		case err == nil:
			continue
		case errors.Is(err, kerr.MessageTooLarge), errors.Is(err, kerr.RecordListTooLarge):
			oversize = err
		case failure == nil || interrupted(failure):
			failure = err
		}
		unsent = append(unsent, i)
	}
	if ctx.Err() != nil {
		defer s.Close() // The context's end may have closed the client.
	}
	switch {
	case len(unsent) == 0:
		return nil
	case errors.Is(failure, kerr.InvalidRecord):
		// A broker that validates records refuses all of a partition's for one of them.
		return &sinks.Partial{Unsent: unsent, Cause: &sinks.Ambiguous{Cause: s.fail(ctx, failure), OthersAccepted: len(unsent) < len(batch.Events)}}
	case failure != nil:
		return &sinks.Partial{Unsent: unsent, Cause: s.fail(ctx, failure)}
	case len(unsent) < len(batch.Events):
		// A broker refuses a partition's records together, so none is to blame yet.
		// Halving must wait until it would repeat nothing that has arrived.
		return &sinks.Partial{Unsent: unsent}
	default:
		return fmt.Errorf("%w: %w; raise the topic's max.message.bytes and this sink's max_message_size (%d)", sinks.ErrTooLarge, oversize, s.maxMessageSize)
	}
}

// records leaves the timestamp to the client, which takes the time of sending:
// by an old event's own time, a broker would refuse it or delete it at once.
func (s *sink) records(events []audit.Event) []kgo.Record {
	records := make([]kgo.Record, len(events))
	var line []byte
	for i, event := range events {
		line = s.format(line[:0], event)
		records[i] = kgo.Record{
			Key:   []byte(event.ID.String()),
			Value: bytes.Clone(line),
			Headers: []kgo.RecordHeader{
				{Key: "tenant", Value: []byte(event.Tenant)},
				{Key: "time", Value: event.Time.AppendFormat(nil, time.RFC3339Nano)},
			},
		}
	}
	return records
}

func (s *sink) Check(ctx context.Context) (string, error) {
	ctx, cancel := s.withTimeout(ctx)
	defer cancel()
	defer s.Close()
	topic, err := s.connect(ctx)
	if err == nil {
		err = s.connection.greetLeaders(ctx, topic)
	}
	if err != nil {
		return "", s.fail(ctx, err)
	}
	found := fmt.Sprintf("found topic %s (partitions: %d)", s.topic, len(topic.Partitions))
	allowed := topic.AuthorizedOperations
	switch {
	case allowed <= 0:
		return found + "; the broker does not say who may write to it", nil
	case allowed&(1<<kmsg.ACLOperationWrite) == 0:
		return "", s.fail(ctx, kerr.TopicAuthorizationFailed)
	default:
		return found + " and may write to it", nil
	}
}

func (s *sink) Close() error {
	if s.connection != nil {
		s.connection.close()
		s.connection = nil
	}
	return nil
}

// connect asks for the topic first, which fails sooner and more clearly than producing.
func (s *sink) connect(ctx context.Context) (topic kmsg.MetadataResponseTopic, err error) {
	_ = s.Close()
	s.connection, err = newConnection(s.settings)
	if err != nil {
		return topic, err
	}
	return s.connection.describe(ctx, s.topic)
}

func (s *sink) withTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, s.timeout, fmt.Errorf("no answer within %s; check the network, and that each partition has a leader and min.insync.replicas, or raise timeout", s.timeout))
}

// fail ends the connection, so that the next write starts afresh, and explains err.
func (s *sink) fail(ctx context.Context, err error) error {
	defer s.Close()
	if s.connection != nil && interrupted(err) {
		if cause := s.connection.unreachable.Load(); cause != nil {
			return s.explain(*cause)
		}
	}
	if interrupted(err) && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return s.explain(err)
}
