package ports

import (
	"net"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAPortStaysReservedWhileItsServerIsStopped(t *testing.T) {
	port := For(t)
	for range 2 {
		server, err := net.Listen("tcp", Address(port))
		require.NoError(t, err)
		require.NoError(t, server.Close())

		_, err = reserve(port)

		assert.ErrorIs(t, err, syscall.EADDRINUSE)
	}
}

func TestAPortThatAnotherProgramHasIsPassedOver(t *testing.T) {
	stream, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	defer stream.Close()
	datagrams, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	defer datagrams.Close()

	for _, port := range []int{stream.Addr().(*net.TCPAddr).Port, datagrams.LocalAddr().(*net.UDPAddr).Port} {
		_, err := reserve(port)
		assert.ErrorIs(t, err, syscall.EADDRINUSE)
	}
}
