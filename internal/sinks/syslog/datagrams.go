package syslog

import (
	"context"
	"errors"
	"net"
	"os"
	"time"

	"auditshipper/internal/platform/retry"
)

const (
	// pacedBytes of a long message count as one message towards the rate.
	pacedBytes = 2048
	// burst is how far sending may run ahead of the rate, or catch up with it.
	burst = 5 * time.Millisecond
	// refusalWait is how long to listen for word that the port is closed.
	refusalWait = 20 * time.Millisecond
)

// datagrams carries messages over UDP. It paces them, since a receiver drops
// what its socket's buffer cannot hold.
type datagrams struct {
	to   receiver
	rate int
	due  time.Time
}

func (d *datagrams) send(ctx context.Context, messages [][]byte) ([]bool, error) {
	// A socket for each batch follows a receiver whose name moves.
	conn, err := d.dial(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	sent := make([]bool, len(messages))
	for i, message := range messages {
		if err := d.pace(ctx, len(message)); err != nil {
			return sent, err
		}
		if _, err := conn.Write(message); err != nil {
			return nil, err // A refusal is about some earlier datagram.
		}
		sent[i] = true
	}
	if err := conn.SetReadDeadline(time.Now().Add(refusalWait)); err != nil {
		return nil, err
	}
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, err
	}
	return nil, nil
}

func (d *datagrams) pace(ctx context.Context, size int) error {
	ahead := time.Until(d.due)
	if ahead > burst {
		if err := retry.Sleep(ctx, ahead); err != nil {
			return err
		}
	} else if ahead < -burst {
		d.due = time.Now()
	}
	d.due = d.due.Add(time.Duration(1+size/pacedBytes) * time.Second / time.Duration(d.rate))
	return ctx.Err()
}

func (d *datagrams) dial(ctx context.Context) (net.Conn, error) {
	return (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "udp", d.to.hostPort)
}

func (d *datagrams) check(ctx context.Context) (string, error) {
	conn, err := d.dial(ctx)
	if err != nil {
		return "", err
	}
	return "found a route to " + d.to.String() + "; UDP cannot show whether anything listens there", conn.Close()
}

func (d *datagrams) close() error { return nil }
