package main

import (
	"os"
	"strings"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/service"
	"auditshipper/internal/sinks"
)

func newCheck() *cobra.Command {
	command := &cobra.Command{
		Use:   "check",
		Short: "Test the config, the state, each tenant and each sink; ship nothing",
		Long: `Test the config, the state, each tenant and each sink. Nothing is shipped.

If a daemon is running with this config file, the daemon makes the checks, with its
own secrets and sandbox. Otherwise, when run as root, check first becomes the user
who owns state_dir.

--offline checks only the config, for CI and configuration management. It uses no
network and no state. A secret, variable or file that this machine lacks is a warning.
It runs no secret's command, and warns of each.`,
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
				display.Linef(os.Stdout, "%-7s  %s %s: %s", f.Verdict, f.Kind, sinks.Title(f.Name, f.Tenant), strings.TrimPrefix(f.Message, f.Name+": "))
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
