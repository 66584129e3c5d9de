package syslog

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"time"
)

// link is one TCP or TLS connection, with a reader that waits for its end.
type link struct {
	conn              net.Conn
	socket            *net.TCPConn
	opened, lastWrite time.Time

	ended chan struct{}
	// These are set before ended closes. cause is io.EOF for an orderly close.
	cause   error
	endedAt time.Time
}

func (r receiver) connect(ctx context.Context) (*link, error) {
	conn, socket, err := r.dial(ctx)
	if err != nil {
		return nil, err
	}
	l := &link{conn: conn, socket: socket, opened: time.Now(), ended: make(chan struct{})}
	go l.watch()
	return l, nil
}

func (l *link) watch() {
	_, err := io.Copy(io.Discard, l.conn)
	at := time.Now()
	if _, secure := l.conn.(*tls.Conn); secure && err == nil {
		// TLS says goodbye even with data unread. Only the reset behind it tells.
		_ = l.socket.SetReadDeadline(at.Add(hangUpWait / 2))
		_, err = l.socket.Read(make([]byte, 1))
		if errors.Is(err, os.ErrDeadlineExceeded) {
			err = nil
		}
	}
	l.cause, l.endedAt = cmp.Or(err, io.EOF), at
	close(l.ended)
}

func (l *link) hasEnded() bool {
	select {
	case <-l.ended:
		return true
	default:
		return false
	}
}

// endedEarly is for a link that has ended.
func (l *link) endedEarly() bool { return l.endedAt.Sub(l.opened) < earlyCloseLimit }

// wasRead reports whether the link ended with every byte read: a host that
// closes a connection with data unread resets it.
func (l *link) wasRead() bool {
	left, err := unacknowledged(l.socket)
	return l.hasEnded() && errors.Is(l.cause, io.EOF) && err == nil && left == 0
}

// write returns once the receiver's host has confirmed the frames.
func (l *link) write(ctx context.Context, frames []byte) error {
	defer context.AfterFunc(ctx, func() { _ = l.socket.Close() })()
	deadline := time.Now().Add(stallTimeout)
	_ = l.socket.SetWriteDeadline(deadline) // If it is closed, Write says so.
	_, err := l.conn.Write(frames)
	for pause := 100 * time.Microsecond; err == nil; pause = min(2*pause, 10*time.Millisecond) {
		l.lastWrite = time.Now()
		ended := l.hasEnded()
		var left int
		left, err = unacknowledged(l.socket)
		switch {
		case err != nil || left == 0:
			return err
		case ended:
			return l.cause
		case l.lastWrite.After(deadline):
			return os.ErrDeadlineExceeded
		}
		l.await(ctx, pause)
	}
	if l.await(ctx, hangUpWait) {
		return l.cause // It may hold a TLS alert, which says more.
	}
	return err
}

// await reports whether the link ends within the given time.
func (l *link) await(ctx context.Context, timeout time.Duration) bool {
	select {
	case <-l.ended:
		return true
	case <-time.After(timeout):
	case <-ctx.Done():
	}
	return false
}

// finish ends our side, with close_notify on TLS, and waits up to the given time
// for the receiver to end its own. It fails if that shows data to be unread.
func (l *link) finish(timeout time.Duration) error {
	defer l.drop()
	defer time.AfterFunc(closeTimeout+timeout, func() { _ = l.socket.Close() }).Stop()
	if secure, ok := l.conn.(*tls.Conn); ok {
		_ = secure.CloseWrite() // The reader meets the same failure.
	}
	_ = l.socket.CloseWrite()
	if l.await(context.Background(), timeout) && !errors.Is(l.cause, io.EOF) {
		return l.cause
	}
	return nil
}

func (l *link) drop() {
	_ = l.socket.Close()
	<-l.ended
}
