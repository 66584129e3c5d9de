package splunk

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"time"

	"auditshipper/internal/platform/retry"
	"auditshipper/internal/sinks"
)

// The pause between polls doubles from the first to the longest.
const firstPoll, maxPollPause = 50 * time.Millisecond, 5 * time.Second

// openChannel makes a channel where one is needed. It polls before any event
// is sent, since a token that cannot acknowledge would store every retry.
func (s *sink) openChannel(ctx context.Context) error {
	if !s.acknowledge || s.channel != "" {
		return nil
	}
	s.channel = newGUID()
	got, err := s.poll(ctx, 0)
	// A collector may call a channel invalid until it has carried an event.
	if err == nil && got.Acks == nil && !got.refused(channelInvalid) {
		return got.failure()
	}
	return err
}

func (s *sink) poll(ctx context.Context, id uint64) (answer, error) {
	return s.post(ctx, "/ack", s.header(), fmt.Appendf(nil, `{"acks":[%d]}`, id))
}

// awaitIndexing returns nil once the collector confirms the request. It outlasts
// polls that fail in passing, because giving up means sending duplicates.
func (s *sink) awaitIndexing(ctx context.Context, id *uint64) error {
	if id == nil {
		return errors.New("the collector took the events but offers no acknowledgement; " + ackOffAdvice)
	}
	limited, cancel := context.WithTimeout(ctx, s.ackTimeout)
	defer cancel()
	trouble := errors.New("raise ack_timeout, or make the load balancer's sessions sticky")
	for pause := firstPoll; retry.Sleep(limited, pause) == nil; {
		pause = min(2*pause, maxPollPause)
		got, err := s.poll(limited, *id)
		status := got.reply.Status
		switch {
		case err != nil:
			if limited.Err() == nil {
				trouble = err
			}
		case got.reply.OK() && got.Acks[*id]:
			return nil
		case got.reply.OK() && got.Acks != nil:
		case status == http.StatusTooManyRequests || status >= http.StatusInternalServerError:
			trouble = got.failure()
			if throttled, ok := errors.AsType[*sinks.Throttled](trouble); ok {
				pause = max(pause, throttled.Pause)
			}
		default:
			// Only the words are kept: a poll's 413 says nothing of the events.
			return errors.New("cannot learn whether the events were indexed, so they go again: " + got.failure().Error())
		}
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return fmt.Errorf("indexing was not confirmed within %s, so the events go again; %w", s.ackTimeout, trouble)
}

// newGUID returns a random UUID of version 4.
func newGUID() string {
	var b [16]byte
	_, _ = rand.Read(b[:]) // It never fails.
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
