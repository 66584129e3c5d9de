package main

import (
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/session"
	"auditshipper/internal/daemon"
	"auditshipper/internal/service"
)

func newRun() *cobra.Command {
	command := &cobra.Command{
		Use:   "run",
		Short: "Poll at start and then on schedule, until stopped",
		Long: `Poll at start and then on schedule, until SIGTERM or SIGINT. SIGHUP reloads the
config. Meanwhile the other commands reach this process through its socket.`,
		Example: "  auditshipper run --config /etc/auditshipper/config.yaml",
		Args:    arguments(),
	}
	configFile := addConfigFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		reloads := make(chan os.Signal, 1)
		signal.Notify(reloads, syscall.SIGHUP)
		return session.WithService(configFile.path(), session.ToBeTheDaemon, func(s *service.Service, _ io.Writer) error {
			return daemon.Run(command.Context(), s, reloads)
		})
	}
	return command
}
