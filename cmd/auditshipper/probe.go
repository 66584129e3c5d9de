package main

import (
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"auditshipper/internal/aos/probe"
	"auditshipper/internal/cli/session"
)

func newProbe() *cobra.Command {
	command := &cobra.Command{
		Use:   "probe",
		Short: "Find out how a tenant's API behaves; ship nothing",
		Long: fmt.Sprintf(`Find out how a tenant's API behaves where AvePoint's documentation is silent, such as
its page size, its sort order and how far back it goes. probe then says whether
auditshipper handles each answer.

It makes at most %d read-only requests for each tenant, and ships nothing. It prints no
value from any record, so you can put its output into a bug report.`, probe.MaxRequests),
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
		err := session.Probe(command.Context(), configFile.path(), *tenants, func(report probe.Report) {
			result.Tenants = append(result.Tenants, report)
			if *asJSON {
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
			return session.ErrUndone
		}
		return err
	}
	return command
}
