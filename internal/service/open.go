package service

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"go.uber.org/zap"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config"
	"auditshipper/internal/platform/tempfile"
	"auditshipper/internal/sinks"
)

// Open takes the state for this process alone. It makes one if there is none, and migrates an older one.
func Open(c *config.Config, log Log) (*Service, error) {
	return open(c, c.StateDir, log, checkpoint.Open)
}

// Edit is Open for a command that only changes what a state holds, and so must not make one.
func Edit(c *config.Config, log Log) (*Service, error) { return openIfMade(c, log, checkpoint.Open) }

// Inspect is Open for a command that only looks, and so must neither make a state nor migrate one.
func Inspect(c *config.Config, log Log) (*Service, error) {
	return openIfMade(c, log, checkpoint.OpenToLook)
}

type storeOpener func(dir string, log *zap.Logger) (*checkpoint.Store, error)

// openIfMade lets an empty state stand in for a missing one.
func openIfMade(c *config.Config, log Log, openStore storeOpener) (*Service, error) {
	if _, err := os.Lstat(filepath.Join(c.StateDir, checkpoint.FileName)); !errors.Is(err, fs.ErrNotExist) {
		return open(c, c.StateDir, log, openStore)
	}
	scratch, err := os.MkdirTemp("", "auditshipper-")
	if err != nil {
		return nil, fmt.Errorf("there is no state yet, and a temporary one cannot be made: %w; set %s to a folder that this user can write", err, tempfile.Variable)
	}
	s, err := open(c, scratch, log, openStore)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(scratch))
	}
	s.scratch = scratch
	return s, nil
}

func open(c *config.Config, dir string, log Log, openStore storeOpener) (*Service, error) {
	store, err := openStore(dir, log.Logger)
	if err != nil {
		return nil, err
	}
	s := &Service{store: store, log: log, sinkStats: map[string]*sinks.Stats{}}
	s.fatal, s.setFatal = context.WithCancelCause(context.Background())
	s.setup.Store(s.newSetup(c))
	return s, nil
}
