// Package relp is the client's side of the Reliable Event Logging Protocol, in
// which the receiver acknowledges each message.
package relp

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"
)

const (
	// Window is the most frames that await an answer. Their answers fit a
	// socket's buffer, so neither side blocks while the other writes.
	Window = 512

	offers = "relp_version=0\nrelp_software=auditshipper\ncommands=syslog"
)

// ErrRefused reports an answer other than 200.
var ErrRefused = errors.New("the receiver refused")

// Session is one connection. Any error closes it.
type Session struct {
	conn    net.Conn
	in      *bufio.Reader
	out     []byte
	number  int
	timeout time.Duration
}

// Open starts a session on conn. The timeout applies to each answer.
func Open(ctx context.Context, conn net.Conn, timeout time.Duration) (*Session, error) {
	s := &Session{conn: conn, in: bufio.NewReader(conn), timeout: timeout}
	err := s.guard(ctx, func() error {
		answer, err := s.ask("open", offers)
		if err != nil {
			return err
		}
		if !accepts(answer) {
			return refusal("the session", answer)
		}
		if !offersSyslog(answer) {
			return errors.New("the receiver does not offer the command syslog; enable it there")
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("no RELP session: %w", err)
	}
	return s, nil
}

// Send returns nil once every message is acknowledged, and marks those that are.
func (s *Session) Send(ctx context.Context, messages [][]byte) (acknowledged []bool, err error) {
	acknowledged = make([]bool, len(messages))
	inFlight := make(map[int]int, min(Window, len(messages)))
	return acknowledged, s.guard(ctx, func() error {
		var failure error
		// After a failure, answers that are on their way still spare duplicates.
		for next := 0; len(inFlight) > 0 || next < len(messages) && failure == nil; {
			if failure == nil && next < len(messages) && len(inFlight) <= Window/2 {
				for ; next < len(messages) && len(inFlight) < Window; next++ {
					inFlight[s.queue("syslog", messages[next])] = next
				}
				failure = s.flush()
				if isTimeout(failure) {
					break
				}
			}
			answer, err := s.answer()
			index, expected := inFlight[answer.number]
			switch {
			case err == nil && !expected:
				err = errNotRELP
			case err == nil && accepts(answer.data):
				acknowledged[index] = true
			case err == nil && failure == nil:
				failure = refusal("a message", answer.data)
			}
			if err != nil {
				if failure == nil {
					failure = err
				}
				break
			}
			delete(inFlight, answer.number)
		}
		return failure
	})
}

// Close ends the session, and waits up to the timeout for the answer.
func (s *Session) Close(timeout time.Duration) error {
	s.timeout = timeout
	_, err := s.ask("close", "")
	return errors.Join(err, s.conn.Close())
}

// guard closes the connection if the exchange fails or ctx ends meanwhile.
func (s *Session) guard(ctx context.Context, exchange func() error) error {
	stop := context.AfterFunc(ctx, s.drop)
	err := exchange()
	if !stop() {
		err = ctx.Err()
	}
	if err != nil {
		s.drop()
	}
	return err
}

func (s *Session) drop() {
	conn := s.conn
	if secure, ok := conn.(interface{ NetConn() net.Conn }); ok {
		conn = secure.NetConn() // Closing TLS would wait for a stalled receiver.
	}
	_ = conn.Close()
}

func (s *Session) ask(command, data string) ([]byte, error) {
	number := s.queue(command, []byte(data))
	if err := s.flush(); err != nil {
		return nil, err
	}
	answer, err := s.answer()
	if err == nil && answer.number != number {
		err = errNotRELP
	}
	return answer.data, err
}

func (s *Session) queue(command string, data []byte) (number int) {
	s.number = s.number%lastNumber + 1
	s.out = frame{s.number, command, data}.appendTo(s.out)
	return s.number
}

func (s *Session) flush() error {
	_ = s.conn.SetWriteDeadline(time.Now().Add(s.timeout)) // If it is closed, Write says so.
	_, err := s.conn.Write(s.out)
	s.out = s.out[:0]
	return err
}

func (s *Session) answer() (frame, error) {
	_ = s.conn.SetReadDeadline(time.Now().Add(s.timeout)) // Likewise.
	answer, err := readFrame(s.in)
	switch {
	case err != nil:
	case answer.command == "serverclose":
		err = io.EOF
	case answer.command != "rsp":
		err = errNotRELP
	}
	return answer, err
}

func isTimeout(err error) bool {
	network, ok := errors.AsType[net.Error](err)
	return ok && network.Timeout()
}

func accepts(answer []byte) bool {
	rest, ok := bytes.CutPrefix(answer, []byte("200"))
	return ok && (len(rest) == 0 || rest[0] == ' ' || rest[0] == '\n')
}

func offersSyslog(answer []byte) bool {
	for line := range strings.Lines(string(answer)) {
		if commands, ok := strings.CutPrefix(strings.TrimSpace(line), "commands="); ok {
			return slices.Contains(strings.Split(commands, ","), "syslog")
		}
	}
	return false
}

func refusal(what string, answer []byte) error {
	return fmt.Errorf("%w %s with %.200q; its own log should say why", ErrRefused, what, answer)
}
