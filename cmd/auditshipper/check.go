package main

import (
	"os"
	"strings"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/session"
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
			err = session.Check(command.Context(), configFile.path(), emit)
		}
		if err == nil && *asJSON {
			err = printJSON(os.Stdout, report)
		}
		if err == nil && !report.OK {
			return session.ErrUndone
		}
		return err
	}
	return command
}
