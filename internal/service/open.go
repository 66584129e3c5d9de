package service

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config"
	"auditshipper/internal/sinks"
)

// Open takes the state for this process alone, and makes it if there is none.
func Open(c *config.Config, log Log) (*Service, error) { return open(c, c.StateDir, log) }

// Inspect is Open for a command that only looks, and so must not make a state.
func Inspect(c *config.Config, log Log) (*Service, error) {
	if _, err := os.Lstat(filepath.Join(c.StateDir, checkpoint.FileName)); !errors.Is(err, fs.ErrNotExist) {
		return Open(c, log)
	}
	scratch, err := os.MkdirTemp("", "auditshipper-")
	if err != nil {
		return nil, err
	}
	s, err := open(c, scratch, log)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(scratch))
	}
	s.scratch = scratch
	return s, nil
}

func open(c *config.Config, dir string, log Log) (*Service, error) {
	store, err := checkpoint.Open(dir, log.Logger)
	if err != nil {
		return nil, err
	}
	s := &Service{store: store, log: log, sinkStats: map[string]*sinks.Stats{}}
	s.fatal, s.setFatal = context.WithCancelCause(context.Background())
	s.setup = s.newSetup(c)
	return s, nil
}
