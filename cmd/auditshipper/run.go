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
		Short: "Run as a daemon that polls on a schedule",
		Long: `Run as a daemon: poll at start and then on the config's schedule, until SIGTERM or
SIGINT. SIGHUP reloads the config.

Commands such as status and backfill keep working meanwhile. They reach the daemon
through a socket in state_dir.`,
		Example: "  auditshipper run --config /etc/auditshipper/config.yaml",
		Args:    arguments(),
	}
	configFile := addConfigFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		reloads := make(chan os.Signal, 1)
		signal.Notify(reloads, syscall.SIGHUP)
		return session.WithService(configFile.path(), session.ToBeTheDaemon, func(s *service.Service, _ io.Writer) error {
			return daemon.Run(command.Context(), s, daemon.Build(readBuild()), reloads)
		})
	}
	return command
}
