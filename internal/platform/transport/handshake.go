package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
)

var (
	errNoCipher  = errors.New("the server and this program share no cipher")
	errNoVersion = errors.New("the server speaks neither TLS 1.2 nor 1.3")
)

type certificateRequestKey struct{}

// watchHandshake lets judge tell the two causes of one alert apart. "Handshake
// failure" is about our certificate only if the server got as far as asking for it.
func watchHandshake(ctx context.Context) (_ context.Context, judge func(error) error) {
	asked := new(atomic.Bool)
	return context.WithValue(ctx, certificateRequestKey{}, asked), func(err error) error {
		alert := alertIn(err)
		switch {
		// crypto/tls has no type for these.
		case alert == "tls: protocol version not supported", strings.Contains(err.Error(), "server selected unsupported protocol version"):
			return fmt.Errorf("%w: %w", errNoVersion, err)
		case alert == "tls: insufficient security level", alert == "tls: handshake failure" && !asked.Load():
			return fmt.Errorf("%w: %w", errNoCipher, err)
		}
		return err
	}
}

func noteCertificateRequest(ctx context.Context) {
	if asked, ok := ctx.Value(certificateRequestKey{}).(*atomic.Bool); ok {
		asked.Store(true)
	}
}

// alertIn returns the words of the TLS alert that the peer sent, or "".
func alertIn(err error) string {
	network, ok := errors.AsType[*net.OpError](err)
	switch {
	case !ok:
		return ""
	case network.Op == "remote error":
		return network.Err.Error()
	}
	return alertIn(network.Err)
}

// IsRefusedHandshake reports whether either side refused the other's TLS. Explain
// and Describe give the fix for that, whatever the protocol.
func IsRefusedHandshake(err error) bool {
	return IsUntrusted(err) || alertIn(err) != "" || errors.Is(err, errNoVersion)
}
