package syslog

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"auditshipper/internal/platform/transport"
)

const (
	dialTimeout = 10 * time.Second
	// stallTimeout is how long a receiver may take over one buffer of frames.
	stallTimeout = time.Minute
	// closeTimeout is how long each step of a graceful close may take.
	closeTimeout = 2 * time.Second
)

// receiver is where messages go.
type receiver struct {
	scheme, hostPort string
	// tls is nil for a scheme without it.
	tls *transport.TLS
}

func (r receiver) String() string { return r.scheme + "://" + r.hostPort }

// dial returns the connection to speak on, and the socket beneath it.
func (r receiver) dial(ctx context.Context) (net.Conn, *net.TCPConn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", r.hostPort)
	if err != nil {
		return nil, nil, err
	}
	socket := conn.(*net.TCPConn)
	if r.tls == nil {
		return quickAckConn{socket}, socket, nil
	}
	secure, err := r.tls.Handshake(ctx, quickAckConn{socket}, r.hostPort)
	if err != nil {
		return nil, nil, fmt.Errorf("no TLS handshake: %w", err)
	}
	return secure, socket, nil
}

// quickAckConn confirms what it reads without delay. rsyslog holds back further RELP
// answers until then, which would cost 40 ms for each window.
type quickAckConn struct{ *net.TCPConn }

func (p quickAckConn) Read(data []byte) (int, error) {
	confirmAtOnce(p.TCPConn)
	return p.TCPConn.Read(data)
}

// advise adds what to look at, for the failures that have a usual cause.
func advise(err error) error {
	const wrongPort = "check that it is running, and that the address has the scheme and port that it listens on"
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	switch {
	case errors.Is(err, syscall.EMSGSIZE):
		return fmt.Errorf("%w; this system sends smaller datagrams, so lower max_message_size", err)
	case errors.Is(err, syscall.ECONNREFUSED), notTLS:
		return fmt.Errorf("the receiver is not there (%w); %s", err, wrongPort)
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("the receiver does not answer (%w); %s", err, wrongPort)
	case isHangUp(err):
		return fmt.Errorf("the receiver closed the connection (%w); if that goes on, compare its settings with the address's scheme, framing, max_message_size and tls.cert_file", err)
	}
	return err
}

func isHangUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}
