package main

import (
	"io"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"auditshipper/internal/daemon"
)

func newRun() *cobra.Command {
	command := &cobra.Command{
		Use:     "run",
		Short:   "Poll at start and then on schedule, until stopped",
		Example: "  auditshipper run --config /etc/auditshipper/config.yaml",
		Args:    cobra.NoArgs,
	}
	configFile := addConfigFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		signal.Ignore(syscall.SIGHUP)
		return withService(configFile.path(), func(service *daemon.Service, _ io.Writer) error {
			return service.Run(command.Context())
		})
	}
	return command
}
