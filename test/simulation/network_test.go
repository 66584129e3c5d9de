//go:build linux

package simulation_test

import (
	"context"
	"fmt"
	"net"
	"sync"
)

// network connects clients and servers in memory. The fake clock moves only while every
// goroutine waits for another one, and a wait on a real socket does not count.
type network struct {
	mu        sync.Mutex
	listeners map[string]*listener
}

func (n *network) listen(port int) net.Listener {
	l := &listener{address: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port}, accepted: make(chan net.Conn), closed: make(chan struct{})}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.listeners[l.address.String()] = l
	return l
}

func (n *network) dial(ctx context.Context, _, address string) (net.Conn, error) {
	n.mu.Lock()
	l := n.listeners[address]
	n.mu.Unlock()
	if l == nil {
		return nil, fmt.Errorf("nothing listens at %s", address)
	}
	client, server := net.Pipe()
	select {
	case l.accepted <- server:
		return client, nil
	case <-l.closed:
		return nil, net.ErrClosed
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

type listener struct {
	address  net.Addr
	accepted chan net.Conn
	closed   chan struct{}
	closing  sync.Once
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case connection := <-l.accepted:
		return connection, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.closing.Do(func() { close(l.closed) })
	return nil
}

func (l *listener) Addr() net.Addr { return l.address }
