package daemon

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
)

// SocketName is the control socket's name within state_dir.
const SocketName = "control.sock"

// withSocketPath calls use with a path to the socket that fits a socket's
// address, however deep its folder lies.
func withSocketPath(dir string, use func(path string) error) error {
	const longestAddress = 100
	if path := filepath.Join(dir, SocketName); len(path) <= longestAddress {
		return use(path)
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), SocketName))
}

// ServeReadOnly lets others look at the state while a long command holds it.
func (s *Service) ServeReadOnly() error {
	if s.scratch != "" {
		return nil
	}
	return s.serveControl(true)
}

func (s *Service) serveControl(readOnly bool) error {
	dir := s.current().StateDir
	var listener *net.UnixListener
	err := withSocketPath(dir, func(path string) (err error) {
		_ = os.Remove(path) // We hold the state, so it is a crash's leftover.
		if listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path}); err != nil {
			return err
		}
		listener.SetUnlinkOnClose(false)
		if err = os.Chmod(path, 0o600); err != nil {
			_ = listener.Close()
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("cannot make the control socket in %s: %w; state_dir must be on a local disk", dir, err)
	}
	routes := http.NewServeMux()
	for _, operation := range operations() {
		operation.serve(s, routes, readOnly)
	}
	s.control = startServer(ownersOnly{listener, filepath.Join(dir, SocketName)}, routes, s.log.Logger)
	return nil
}

// ownersOnly turns away whoever connected before the socket's mode was set, or
// after someone loosened it.
type ownersOnly struct {
	*net.UnixListener
	path string
}

func (l ownersOnly) Accept() (net.Conn, error) {
	for {
		connection, err := l.AcceptUnix()
		if err != nil {
			return nil, err
		}
		if isOwnerOrRoot(connection) {
			return connection, nil
		}
		_ = connection.Close()
	}
}

func (l ownersOnly) Close() error { return errors.Join(os.Remove(l.path), l.UnixListener.Close()) }

// Remote is another process that holds the state.
type Remote struct{ client *http.Client }

// Dial returns nil if no process serves the state in dir.
func Dial(ctx context.Context, dir string) (*Remote, error) {
	connect := func(ctx context.Context, _, _ string) (connection net.Conn, err error) {
		err = withSocketPath(dir, func(path string) error {
			connection, err = new(net.Dialer).DialContext(ctx, "unix", path)
			return err
		})
		return connection, err
	}
	connection, err := connect(ctx, "", "")
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("this user may not use the state in %s; run this as root, or as the user that owns that folder", dir)
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED), errors.Is(err, syscall.ENOTDIR):
		return nil, nil
	case err != nil:
		return nil, fmt.Errorf("cannot reach the control socket in %s: %w", dir, err)
	}
	return &Remote{&http.Client{Transport: &http.Transport{DialContext: connect, DisableKeepAlives: true}}}, connection.Close()
}

func (r *Remote) post(ctx context.Context, route string, body []byte) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://localhost/"+route, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	reply, err := r.client.Do(request)
	if err != nil {
		return nil, fmt.Errorf("the running auditshipper does not answer (%w); only its own user and root may ask it", errors.Unwrap(err))
	}
	if reply.StatusCode != http.StatusOK {
		_ = reply.Body.Close()
		return nil, fmt.Errorf("the running auditshipper does not know %q; restart it, so that it is this version", route)
	}
	return reply.Body, nil
}
