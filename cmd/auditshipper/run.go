package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/session"
	"auditshipper/internal/config/setting"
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
		err := session.WithService(configFile.path(), session.ToBeTheDaemon, func(s *service.Service, _ io.Writer) error {
			return daemon.Run(command.Context(), s, daemon.Build(readBuild()), reloads)
		})
		wrong, ok := errors.AsType[*setting.Error](err)
		if !ok || !wrong.CommandFailed {
			return err
		}
		// The signal may reach the secret's command before it ends this context.
		if wrong.Stopped || command.Context().Err() != nil {
			return nil // The stop has killed the command.
		}
		// systemd does not restart after a wrong config, but a secret store may come back.
		fmt.Fprintln(os.Stderr, err)
		return session.ErrUndone
	}
	return command
}
