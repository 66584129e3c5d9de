package syslog

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"

	"auditshipper/internal/platform/transport"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/syslog/relp"
)

// A batch is small, since a break may repeat all of it.
const (
	batchEvents = 2000
	batchBytes  = 1 << 20
)

// safeSize is what RFC 5424 asks every receiver to take.
const safeSize = 2048

// sender takes messages to the receiver by one protocol.
type sender interface {
	// send keeps no part of messages. With an error, arrived marks those that
	// need not go again, and may be nil.
	send(ctx context.Context, messages [][]byte) (arrived []bool, err error)
	// check sends no message.
	check(ctx context.Context) (found string, err error)
	close() error
}

type sink struct {
	layout    layout
	to        receiver
	sender    sender
	shortened *atomic.Int64
	buffer    []byte
}

func (s *sink) Limit() (events, bytes int) { return batchEvents, batchBytes }

func (s *sink) Write(ctx context.Context, batch sinks.Batch) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	messages := make([][]byte, len(batch.Events))
	shortened := make([]bool, len(batch.Events))
	s.buffer = s.buffer[:0]
	for i, event := range batch.Events {
		start := len(s.buffer)
		s.buffer, shortened[i] = s.layout.appendMessage(s.buffer, event)
		messages[i] = s.buffer[start:]
	}
	arrived, err := s.sender.send(ctx, messages)
	var unsent []int
	longest := 0
	for i := range messages {
		if err != nil && (arrived == nil || !arrived[i]) {
			unsent, longest = append(unsent, i), max(longest, len(messages[i]))
		} else if shortened[i] {
			s.shortened.Add(1)
		}
	}
	if len(unsent) == 0 {
		return nil
	}
	cause := s.explain(ctx, err)
	// Hanging up is how a receiver refuses a message for its size.
	if errors.Is(err, relp.ErrRefused) || longest > safeSize && (isHangUp(err) || errors.Is(err, syscall.EMSGSIZE)) {
		cause = &sinks.Ambiguous{Cause: cause, RetryBudget: 1}
	}
	return &sinks.Partial{Unsent: unsent, Cause: cause}
}

func (s *sink) Check(ctx context.Context) (string, error) {
	found, err := s.sender.check(ctx)
	if err != nil {
		return "", s.explain(ctx, err)
	}
	return found, nil
}

func (s *sink) Close() error { return s.sender.close() }

func (s *sink) explain(ctx context.Context, err error) error {
	if ctx.Err() != nil && !errors.Is(err, ctx.Err()) {
		err = ctx.Err()
	}
	return fmt.Errorf("%s: %w", s.to, advise(transport.Explain(err)))
}
