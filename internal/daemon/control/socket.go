package control

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
)

// SocketName is the control socket's name within state_dir.
const SocketName = "control.sock"

// withSocketPath calls use with a path to the socket that fits a socket's
// address, however deep its folder lies.
func withSocketPath(dir string, use func(path string) error) error {
	const maxAddressLength = 100
	if path := filepath.Join(dir, SocketName); len(path) <= maxAddressLength {
		return use(path)
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), SocketName))
}

func listen(dir string) (net.Listener, error) {
	var listener *net.UnixListener
	err := withSocketPath(dir, func(path string) (err error) {
		_ = os.Remove(path) // We hold the state, so it is a crash's leftover.
		listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path})
		if err != nil {
			return err
		}
		listener.SetUnlinkOnClose(false)
		err = os.Chmod(path, 0o600)
		if err != nil {
			_ = listener.Close()
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot make the control socket in %s: %w; state_dir must be on a local disk", dir, err)
	}
	return ownersOnly{listener, filepath.Join(dir, SocketName)}, nil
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
