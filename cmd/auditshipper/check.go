package main

import (
	"context"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/host"
	"auditshipper/internal/config"
	"auditshipper/internal/service"
)

func newCheck() *cobra.Command {
	command := &cobra.Command{
		Use:   "check",
		Short: "Try the config, the state, each tenant and each sink, and ship nothing",
		Long: `Try the config, the state, each tenant and each sink, and ship nothing. If a daemon
runs with this config file, it makes the checks, with its own secrets and sandbox.
Otherwise root makes them as the user who owns state_dir.

--offline reads the config alone, for CI and configuration management: no network,
no state, and secrets, variables and files that this machine lacks are warnings.`,
		Example: `  auditshipper check --config config.yaml
  auditshipper check --offline --config deploy/config.yaml`,
		Args: arguments(),
	}
	configFile, asJSON := addConfigFlag(command), addJSONFlag(command)
	offline := command.Flags().Bool("offline", false, "check the config alone, with no network and no state")
	command.RunE = func(command *cobra.Command, _ []string) error {
		configFile.warnIfHiding()
		var report service.CheckReport
		emit := func(f service.Finding) {
			report.Add(f)
			if !*asJSON {
				display.Linef(os.Stdout, "%-7s  %s %s: %s", f.Verdict, f.Kind, f.Name, strings.TrimPrefix(f.Message, f.Name+": "))
			}
		}
		var err error
		if *offline {
			err = service.CheckOffline(configFile.path(), emit)
		} else {
			err = check(command.Context(), configFile.path(), emit)
		}
		if err == nil && *asJSON {
			err = printJSON(os.Stdout, report)
		}
		if err == nil && !report.OK {
			return errUndone
		}
		return err
	}
	return command
}

func check(ctx context.Context, path string, emit func(service.Finding)) error {
	// Whatever keeps us from the socket keeps us from the state, whose check says so.
	remote, _ := dial(ctx, path)
	if remote != nil {
		status, err := remote.Status(ctx)
		if err != nil {
			return err
		}
		if status.Running && host.SameFile(status.Config, path) {
			copies, _ := remote.OwnCredentialCopies(ctx) // A daemon of an earlier version does not tell.
			copies.Compare(path, emit)
			return remote.Check(ctx, emit)
		}
	}
	c, err := config.Load(path)
	if err != nil {
		return err
	}
	log := console.NewLogger(c.Log)
	if err := host.BecomeService(c, log.Logger); err != nil {
		return err
	}
	service.OwnCredentialCopies().Compare(path, emit)
	return service.CheckConfig(ctx, c, log, remote != nil, emit)
}
