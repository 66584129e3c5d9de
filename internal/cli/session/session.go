// Package session gives a command the state: through the process that holds it, or
// else by opening it in this one.
package session

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/host"
	"auditshipper/internal/config"
	"auditshipper/internal/daemon/control"
	"auditshipper/internal/platform/filelock"
	"auditshipper/internal/service"
)

// ErrUndone ends a command whose report has already said what is wrong.
var ErrUndone = errors.New("something is left undone")

// Session is the state at a command's disposal.
type Session struct {
	control.Holder
	// Results is stdout, or stderr if a sink writes its events to stdout.
	Results io.Writer
}

// Access is how a command needs the state.
type Access int

const (
	// ToLook neither creates nor migrates a state, and starts no sink. What it writes may be dropped.
	ToLook Access = iota
	// ToList is like ToLook, but reaches no tenant or sink, and so does without their secrets' commands.
	ToList
	// ToCompare is like ToLook, but takes long. So it serves status to other commands meanwhile.
	ToCompare
	// ToEdit changes the state, and so may migrate it. It creates none, and starts no sink.
	ToEdit
	// ToDrop is like ToEdit, but does without commands as ToList does.
	ToDrop
	// ToWork may create or migrate the state and start sinks. It too serves status meanwhile.
	ToWork
	// ToBeTheDaemon leaves the control socket to the daemon, which serves it itself.
	ToBeTheDaemon
)

// With reaches the process that holds the state, or else opens it.
func With(ctx context.Context, path string, need Access, use func(Session) error) error {
	remote, err := Dial(ctx, path)
	switch {
	case err != nil:
		return err
	case remote != nil:
		return use(Session{remote, os.Stdout})
	}
	err = WithService(path, need, func(s *service.Service, results io.Writer) error { return use(Session{s, results}) })
	if served, ok := errors.AsType[servedError](err); ok {
		return use(Session{served.by, os.Stdout})
	}
	return err
}

// servedError says that the state is locked by a process that answers on its socket.
type servedError struct {
	error
	by *control.Client
}

func (e servedError) Unwrap() error { return e.error }

// openOnceFree waits briefly for a process that holds the state but does not answer. That is a
// short command such as status, or a daemon that is starting or stopping.
func openOnceFree(dir string, open func() (*service.Service, error)) (*service.Service, error) {
	const maxWait, pause = 3 * time.Second, 20 * time.Millisecond
	for deadline := time.Now().Add(maxWait); ; time.Sleep(pause) {
		s, err := open()
		if !errors.Is(err, checkpoint.ErrLocked) || time.Now().After(deadline) {
			return s, err
		}
		if holder, _ := control.Dial(context.Background(), dir); holder != nil {
			return nil, servedError{err, holder}
		}
	}
}

// Dial returns nil where no process serves the config's state.
func Dial(ctx context.Context, path string) (*control.Client, error) {
	if err := filelock.Available(); err != nil {
		return nil, err
	}
	dir, err := config.StateDir(path)
	if err != nil {
		return nil, err
	}
	return control.Dial(ctx, dir)
}

// WithService opens the state in this process for the length of use.
func WithService(path string, need Access, use func(s *service.Service, results io.Writer) error) error {
	if err := filelock.Available(); err != nil {
		return err
	}
	c, log, err := loadConfig(path, need)
	if err != nil {
		return err
	}
	open, results := service.Open, os.Stdout
	switch {
	case need == ToLook || need == ToList || need == ToCompare:
		open = service.Inspect
	case need == ToEdit || need == ToDrop:
		open = service.Edit
	case c.UsesStdout():
		results = os.Stderr
	}
	s, err := openOnceFree(c.StateDir, func() (*service.Service, error) { return open(c, log) })
	if err != nil {
		return err
	}
	stopServing := func() {}
	if need == ToCompare || need == ToWork {
		stopServing, err = control.ServeReadOnly(s)
		if err != nil {
			log.Debug("status will not work meanwhile", zap.Error(err))
		}
	}
	err = use(s, results)
	stopServing()
	if closeErr := s.Close(); closeErr != nil && (err == nil || errors.Is(err, ErrUndone)) {
		return closeErr
	}
	return err
}

// loadConfig reads the config and its secrets, and only then gives up root.
func loadConfig(path string, need Access) (*config.Config, service.Log, error) {
	load := config.Load
	if need == ToList || need == ToDrop {
		load = config.LoadForState
	}
	c, err := load(path)
	if err != nil {
		return nil, service.Log{}, err
	}
	log := console.NewLogger(c.Log)
	return c, log, host.BecomeOwnerOf(c.StateDir, log.Logger)
}
