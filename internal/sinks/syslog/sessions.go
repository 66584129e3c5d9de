package syslog

import (
	"context"
	"errors"
	"slices"

	"auditshipper/internal/sinks/syslog/relp"
)

// sessions carries messages over RELP, in one session for as long as it lasts.
type sessions struct {
	to      receiver
	current *relp.Session
}

func (s *sessions) send(ctx context.Context, messages [][]byte) ([]bool, error) {
	reused := s.current != nil
	if !reused {
		var err error
		s.current, err = s.open(ctx)
		if err != nil {
			return nil, err
		}
	}
	acknowledged, err := s.current.Send(ctx, messages)
	if err == nil {
		return nil, nil
	}
	s.current = nil
	if reused && ctx.Err() == nil && !errors.Is(err, relp.ErrRefused) && !slices.Contains(acknowledged, true) {
		// Closing an idle session is no failure.
		return s.send(ctx, messages)
	}
	return acknowledged, err
}

func (s *sessions) open(ctx context.Context) (*relp.Session, error) {
	conn, _, err := s.to.dial(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	return relp.Open(ctx, conn, stallTimeout)
}

func (s *sessions) check(ctx context.Context) (string, error) {
	session, err := s.open(ctx)
	if err != nil {
		return "", err
	}
	_ = session.Close(closeTimeout) // Delivery does not depend on how a session ends.
	return "opened a RELP session with " + s.to.String(), nil
}

func (s *sessions) close() error {
	if s.current != nil {
		// Every message has its answer, so nothing is lost if the receiver has left.
		_ = s.current.Close(closeTimeout)
		s.current = nil
	}
	return nil
}
