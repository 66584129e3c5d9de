package main

import (
	"github.com/spf13/cobra"

	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/service"
)

func newBackfill() *cobra.Command {
	command := &cobra.Command{
		Use:   "backfill --from TIME",
		Short: "Collect older history; it is safe to repeat",
		Long: `Collect the records of a range of time, and deliver those that were not shipped
before. It is safe to repeat, and it does not change where the next poll starts.

If it is interrupted, run the same command again within a day. It then continues
where it stopped.`,
		Example: `  auditshipper backfill --from 3y
  auditshipper backfill --from 2026-01-01 --to 2026-02-01 --tenant contoso
  auditshipper backfill --from 90d --resend siem`,
		Args: arguments(),
	}
	configFile, asJSON, retryFor := addConfigFlag(command), addJSONFlag(command), addRetryFlag(command)
	span, tenants := addRangeFlags(command), addTenantFlag(command)
	resend := command.Flags().String("resend", "", "also send this `SINK` the records that were shipped before")
	cobra.CheckErr(command.MarkFlagRequired("from"))
	command.RunE = func(command *cobra.Command, _ []string) error {
		past, err := span.past()
		if err != nil {
			return err
		}
		request := service.BackfillRequest{Selection: service.Selection{Range: past, Tenants: *tenants, RetryFor: *retryFor}, Resend: *resend}
		request.Command = command.Flag("from").Value.String() + " to " + command.Flag("to").Value.String()
		return session.With(command.Context(), configFile.path(), session.ToWork, func(s session.Session) error {
			var bar console.Bar
			summary, err := s.Backfill(command.Context(), request, bar.Step("collecting"))
			bar.Clear()
			if err != nil {
				return err
			}
			return printSummary(s.Results, summary, *asJSON)
		})
	}
	return command
}
