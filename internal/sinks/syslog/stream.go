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
	// hangUpWait is how long to wait for a receiver to hang up, where that is how
	// it would refuse: on a new connection, and behind a large message.
	hangUpWait = 200 * time.Millisecond
	// idle is how long after the last write an orderly close needs no resend.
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

	stopMaintenance context.CancelFunc
	maintenanceDone chan struct{}

	// lock guards the fields below. It is a channel, so that a context can end the wait.
	lock   chan struct{}
	link   *link
	recent window
	// postponed holds what early closes may have swallowed, and is not in recent.
	postponed postponed
	// maxAcceptedBytes is the longest message that the receiver has not hung up on.
	maxAcceptedBytes int
	// hungUpOnLong is set once it has hung up on a longer one.
	hungUpOnLong bool
}

func newStream(to receiver, frame framing, log *zap.Logger) *stream {
	ctx, cancel := context.WithCancel(context.Background())
	s := &stream{to: to, frame: frame, log: log, stopMaintenance: cancel, maintenanceDone: make(chan struct{}), lock: make(chan struct{}, 1), maxAcceptedBytes: safeSize}
	s.postponed.log = log
	go s.maintain(ctx)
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
	return nil, s.withLock(ctx, func() error {
		if err := s.resend(ctx); err != nil {
			return err
		}
		var err error
		if longerThanAccepted := longest > s.maxAcceptedBytes; longerThanAccepted && s.hungUpOnLong {
			err = s.writeOnNewLink(ctx, frames)
		} else {
			err = s.write(ctx, frames, longerThanAccepted)
		}
		if err != nil {
			if isHangUp(err) && longest > safeSize {
				s.maxAcceptedBytes, s.hungUpOnLong = safeSize, true
			}
			return err
		}
		s.maxAcceptedBytes = max(s.maxAcceptedBytes, longest)
		s.recent.add(frames, len(messages))
		return nil
	})
}

func (s *stream) withLock(ctx context.Context, work func() error) error {
	select {
	case s.lock <- struct{}{}:
		defer func() { <-s.lock }()
		return work()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// maintain resends after a break, also when no further batch comes.
func (s *stream) maintain(ctx context.Context) {
	defer close(s.maintenanceDone)
	pauses := retry.NewBackoff()
	for pause := tick; retry.Sleep(ctx, pause) == nil; {
		err := s.withLock(ctx, func() error {
			if s.link != nil && !s.link.hasEnded() {
				s.recent.grow(tick)
				if time.Since(s.link.opened) >= earlyCloseLimit {
					s.postponed.makeAllDue()
				}
			}
			return s.resend(ctx)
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

// resend drops a link that has ended, and sends again what it may have lost.
func (s *stream) resend(ctx context.Context) error {
	s.noticeEnd()
	due, later := s.postponed.split()
	frames, messages := joined(due)
	if s.recent.needsResend {
		frames, messages = joined(slices.Concat(due, s.recent.batches))
	}
	if messages == 0 {
		return nil
	}
	if err := s.write(ctx, frames, false); err != nil {
		return err
	}
	s.recent.keep(due...)
	s.recent.needsResend, s.postponed.batches = false, later
	s.log.Info("sent the latest messages again, since the connection broke; some may arrive twice", zap.Int("messages", messages))
	return nil
}

func (s *stream) noticeEnd() {
	switch {
	case s.link == nil || !s.link.hasEnded():
		return
	case s.link.endedEarly():
		s.postponed.add(s.recent.batches, s.link.wasRead())
		s.recent.clear()
	case !s.link.wasRead():
		s.recent.markForResend()
	case s.link.endedAt.Sub(s.link.lastWrite) < idle:
		s.recent.markForResendOnce()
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
	if err == nil && risky && s.link.await(ctx, hangUpWait) {
		err = s.link.cause
	}
	if err != nil {
		s.link.drop()
		s.link = nil
		s.recent.markForResend()
	}
	return err
}

// writeOnNewLink uses a link of its own, so that a hang-up causes no resend of other messages.
func (s *stream) writeOnNewLink(ctx context.Context, frames []byte) error {
	link, err := s.to.connect(ctx)
	if err != nil {
		return err
	}
	err = link.write(ctx, frames)
	if err == nil && link.await(ctx, hangUpWait) {
		err = link.cause
	}
	if err != nil {
		link.drop()
		return err
	}
	return link.finish(hangUpWait)
}

func (s *stream) check(ctx context.Context) (string, error) {
	link, err := s.to.connect(ctx)
	if err != nil {
		return "", err
	}
	// TLS 1.3 refuses a client's certificate only after the handshake.
	if link.await(ctx, hangUpWait) {
		link.drop()
		return "", link.cause
	}
	_ = link.finish(closeTimeout) // Nothing was sent that could be unread.
	return "connected to " + s.to.String(), nil
}
