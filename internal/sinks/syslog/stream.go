package syslog

import (
	"context"
	"slices"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/platform/retry"
	"auditshipper/internal/platform/transport"
)

const (
	// probation is how long to wait for a receiver to hang up, where that is how
	// it would refuse: on a new connection, and behind a large message.
	probation = 200 * time.Millisecond
	// idle is the silence after which an orderly close casts no doubt.
	idle = time.Second
	tick = 250 * time.Millisecond
	// framingBytes is the most that a framing adds to a message.
	framingBytes = 11
)

// stream carries messages over TCP or TLS. The receiver never answers, so the
// stream keeps what it sent lately, and sends that again after a break.
type stream struct {
	to    receiver
	frame framing
	log   *zap.Logger

	stopTending context.CancelFunc
	tended      chan struct{}

	// turn is a lock on what follows, which a context can stop waiting for.
	turn   chan struct{}
	link   *link
	recent window
	// postponed holds what early closes may have swallowed, and is not in recent.
	postponed postponed
	// proven is the longest message that the receiver has not hung up on.
	proven int
	// wary is set once it has hung up on a longer one.
	wary bool
}

func newStream(to receiver, frame framing, log *zap.Logger) *stream {
	ctx, cancel := context.WithCancel(context.Background())
	s := &stream{to: to, frame: frame, log: log, stopTending: cancel, tended: make(chan struct{}), turn: make(chan struct{}, 1), proven: safeSize}
	s.postponed.log = log
	go s.tend(ctx)
	return s
}

func (s *stream) send(ctx context.Context, messages [][]byte) ([]bool, error) {
	size, longest := 0, 0
	for _, message := range messages {
		size, longest = size+len(message)+framingBytes, max(longest, len(message))
	}
	frames := make([]byte, 0, size)
	for _, message := range messages {
		frames = s.frame(frames, message)
	}
	return nil, s.inTurn(ctx, func() error {
		if err := s.repair(ctx); err != nil {
			return err
		}
		var err error
		if unproven := longest > s.proven; unproven && s.wary {
			err = s.writeAside(ctx, frames)
		} else {
			err = s.write(ctx, frames, unproven)
		}
		if err != nil {
			if isHangUp(err) && longest > safeSize {
				s.proven, s.wary = safeSize, true
			}
			return err
		}
		s.proven = max(s.proven, longest)
		s.recent.add(frames, len(messages))
		return nil
	})
}

func (s *stream) inTurn(ctx context.Context, work func() error) error {
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
		return work()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// tend repairs a break that no further batch would find.
func (s *stream) tend(ctx context.Context) {
	defer close(s.tended)
	pauses := retry.NewBackoff()
	for pause := tick; retry.Sleep(ctx, pause) == nil; {
		err := s.inTurn(ctx, func() error {
			if s.link != nil && !s.link.hasEnded() {
				s.recent.grow(tick)
				if time.Since(s.link.opened) >= youth {
					s.postponed.hasten()
				}
			}
			return s.repair(ctx)
		})
		if err == nil {
			pause = tick
			pauses.Reset()
		} else {
			pause = max(tick, pauses.NextBackOff())
			s.log.Debug("cannot send the latest messages again yet", zap.Error(transport.Explain(err)))
		}
	}
}

// repair clears away a link that has ended, and sends what it may have lost.
func (s *stream) repair(ctx context.Context) error {
	s.noticeEnd()
	due, later := s.postponed.split()
	frames, messages := joined(due)
	if s.recent.owed {
		frames, messages = joined(slices.Concat(due, s.recent.batches))
	}
	if messages == 0 {
		return nil
	}
	if err := s.write(ctx, frames, false); err != nil {
		return err
	}
	s.recent.keep(due...)
	s.recent.owed, s.postponed.batches = false, later
	s.log.Info("sent the latest messages again, since the connection broke; some may arrive twice", zap.Int("messages", messages))
	return nil
}

func (s *stream) noticeEnd() {
	switch {
	case s.link == nil || !s.link.hasEnded():
		return
	case s.link.endedYoung():
		s.postponed.add(s.recent.batches, s.link.wasRead())
		s.recent.clear()
	case !s.link.wasRead():
		s.recent.doubt()
	case s.link.endedAt.Sub(s.link.lastWrite) < idle:
		s.recent.doubtOnce()
	default:
		s.recent.clear()
	}
	s.link.drop()
	s.link = nil
}

// write gives up the link after any failure, so the next starts at a frame.
func (s *stream) write(ctx context.Context, frames []byte, risky bool) (err error) {
	if s.link == nil {
		s.link, err = s.to.connect(ctx)
		if err != nil {
			return err
		}
		risky = true
	}
	err = s.link.write(ctx, frames)
	if err == nil && risky && s.link.await(ctx, probation) {
		err = s.link.cause
	}
	if err != nil {
		s.link.drop()
		s.link = nil
		s.recent.doubt()
	}
	return err
}

// writeAside uses a link of its own, so that a hang-up casts no doubt on other messages.
func (s *stream) writeAside(ctx context.Context, frames []byte) error {
	link, err := s.to.connect(ctx)
	if err != nil {
		return err
	}
	err = link.write(ctx, frames)
	if err == nil && link.await(ctx, probation) {
		err = link.cause
	}
	if err != nil {
		link.drop()
		return err
	}
	return link.finish(probation)
}

func (s *stream) check(ctx context.Context) (string, error) {
	link, err := s.to.connect(ctx)
	if err != nil {
		return "", err
	}
	// TLS 1.3 refuses a client's certificate only after the handshake.
	if link.await(ctx, probation) {
		link.drop()
		return "", link.cause
	}
	_ = link.finish(closeTimeout) // Nothing was sent that could be unread.
	return "connected to " + s.to.String(), nil
}
