package main

import (
	"context"
	"errors"
	"io"
	"os"

	"go.uber.org/zap"

	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/host"
	"auditshipper/internal/config"
	"auditshipper/internal/daemon/control"
	"auditshipper/internal/platform/filelock"
	"auditshipper/internal/service"
)

// session is the state at a command's disposal.
type session struct {
	control.Holder
	// results is where the command's result belongs, which is not among a sink's events.
	results io.Writer
}

// access is how a command needs the state.
type access int

const (
	// toLook neither makes a state nor starts a sink.
	toLook access = iota
	// toCompare is toLook for a long time, so it lets other commands look meanwhile.
	toCompare
	// toWork lets other commands look meanwhile.
	toWork
	toBeTheDaemon
)

// withHolder reaches the process that holds the state, or else opens it.
func withHolder(ctx context.Context, path string, need access, use func(session) error) error {
	remote, err := dial(ctx, path)
	switch {
	case err != nil:
		return err
	case remote != nil:
		return use(session{remote, os.Stdout})
	}
	return withService(path, need, func(s *service.Service, results io.Writer) error { return use(session{s, results}) })
}

// dial returns nil where no process serves the config's state.
func dial(ctx context.Context, path string) (*control.Client, error) {
	if err := filelock.Available(); err != nil {
		return nil, err
	}
	dir, err := config.StateDir(path)
	if err != nil {
		return nil, err
	}
	return control.Dial(ctx, dir)
}

// withService opens the state in this process for the length of use.
func withService(path string, need access, use func(s *service.Service, results io.Writer) error) error {
	if err := filelock.Available(); err != nil {
		return err
	}
	c, log, err := loadConfig(path)
	if err != nil {
		return err
	}
	open, results := service.Open, os.Stdout
	if need == toLook || need == toCompare {
		open = service.Inspect
	} else if c.UsesStdout() {
		results = os.Stderr
	}
	s, err := open(c, log)
	if err != nil {
		return err
	}
	stopServing := func() {}
	if need == toCompare || need == toWork {
		if stopServing, err = control.ServeReadOnly(s); err != nil {
			log.Debug("status will not work meanwhile", zap.Error(err))
		}
	}
	err = use(s, results)
	stopServing()
	if closeErr := s.Close(); closeErr != nil && (err == nil || errors.Is(err, errUndone)) {
		return closeErr
	}
	return err
}

// loadConfig reads the config and its secrets, and only then gives up root.
func loadConfig(path string) (*config.Config, service.Log, error) {
	c, err := config.Load(path)
	if err != nil {
		return nil, service.Log{}, err
	}
	log := console.NewLogger(c.Log)
	return c, log, host.BecomeOwnerOf(c.StateDir, log.Logger)
}
