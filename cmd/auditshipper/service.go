package main

import (
	"errors"
	"io"
	"os"

	"auditshipper/internal/config"
	"auditshipper/internal/daemon"
)

// withService opens the state for the length of use. It also says where the
// command's result belongs, which is not among a sink's events.
func withService(path string, use func(service *daemon.Service, results io.Writer) error) error {
	c, err := config.Load(path)
	if err != nil {
		return err
	}
	service, err := daemon.Open(c, newLogger(c.Log))
	if err != nil {
		return err
	}
	results := os.Stdout
	if c.UsesStdout() {
		results = os.Stderr
	}
	err = use(service, results)
	if closeErr := service.Close(); closeErr != nil && (err == nil || errors.Is(err, errUndone)) {
		return closeErr
	}
	return err
}
