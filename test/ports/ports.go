// Package ports reserves loopback ports for servers that a test stops. A port that
// the system chose can go to another test's server meanwhile, which then answers.
package ports

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// Linux hands out ports from 32768 on, so none of these.
const first, count = 20000, 12000

// Reserve returns a port that is free for TCP and UDP. No test, in any process,
// gets it again before release is called.
func Reserve() (port int, release func(), err error) {
	for range 1000 {
		port = first + rand.IntN(count)
		release, err = reserve(port)
		if !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	if err != nil {
		return 0, nil, fmt.Errorf("reserve a port: %w", err)
	}
	return port, release, nil
}

// For reserves a port until the test ends.
func For(t testing.TB) int {
	t.Helper()
	port, release, err := Reserve()
	require.NoError(t, err)
	t.Cleanup(release)
	return port
}

// Address is a port's address on loopback.
func Address(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

func reserve(port int) (release func(), err error) {
	// An abstract socket's name is a lock between processes, and ends with its holder.
	lock, err := net.ListenPacket("unixgram", fmt.Sprintf("@auditshipper-test-port-%d", port))
	if err != nil {
		return nil, err
	}
	release = func() { _ = lock.Close() }
	if err := errors.Join(tryBinding(syscall.SOCK_STREAM, port), tryBinding(syscall.SOCK_DGRAM, port)); err != nil {
		release()
		return nil, err
	}
	return release, nil
}

func tryBinding(kind, port int) error {
	// A child that is started meanwhile would inherit the socket, and so keep the port.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	socket, err := syscall.Socket(syscall.AF_INET, kind, 0)
	if err != nil {
		return err
	}
	defer syscall.Close(socket)
	return syscall.Bind(socket, &syscall.SockaddrInet4{Port: port, Addr: [4]byte{127, 0, 0, 1}})
}
