package main

import (
	"context"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"auditshipper/internal/aos/probe"
	"auditshipper/internal/cli/host"
	"auditshipper/internal/service"
)

func newProbe() *cobra.Command {
	command := &cobra.Command{
		Use:   "probe",
		Short: "Ask the API what its documentation leaves open, and ship nothing",
		Long: fmt.Sprintf(`Ask the API what its documentation leaves open, in at most %d read-only requests for
each tenant, and say whether auditshipper handles each answer. It ships nothing and prints
no value from any record, so its output can go into a bug report.`, probe.MostRequests),
		Example: `  auditshipper probe
  auditshipper probe --tenant contoso --json`,
		Args: arguments(),
	}
	configFile, tenants, asJSON := addConfigFlag(command), addTenantFlag(command), addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		result := struct {
			OK      bool           `json:"ok"`
			Version string         `json:"version"`
			Tenants []probe.Report `json:"tenants"`
		}{Version: readBuild().String()}
		err := probeTenants(command.Context(), configFile.path(), *tenants, func(report probe.Report) {
			if result.Tenants = append(result.Tenants, report); *asJSON {
				return
			}
			if len(result.Tenants) == 1 {
				fmt.Println(result.Version)
			}
			fmt.Print("\n", report)
		})
		result.OK = !slices.ContainsFunc(result.Tenants, func(report probe.Report) bool { return !report.OK() })
		if err == nil && *asJSON {
			err = printJSON(os.Stdout, result)
		}
		if err == nil && !result.OK {
			return errUndone
		}
		return err
	}
	return command
}

// probeTenants prefers a daemon with this config, which may have secrets that we lack.
func probeTenants(ctx context.Context, path string, tenants []string, emit func(probe.Report)) error {
	// A probe needs no state, so it can do without the socket too.
	if remote, _ := dial(ctx, path); remote != nil {
		if status, err := remote.Status(ctx); err == nil && status.Running && host.SameFile(status.Config, path) {
			return remote.Probe(ctx, tenants, emit)
		}
	}
	c, _, err := loadConfig(path)
	if err != nil {
		return err
	}
	return service.ProbeConfig(ctx, c, tenants, emit)
}
