package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"auditshipper/internal/archive/report"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/service"
)

func newRepair() *cobra.Command {
	command := &cobra.Command{
		Use:   "repair --sink NAME [--tenant NAME]",
		Short: "Repair an archive from its mirror or the API, and its mirror from the archive",
		Long: `Repair the files that verify reports as damaged in an archive sink. Their content
comes from the archive's mirror if it has one, or else from the API. The archive
records each repair, and verify mentions it from then on.

It then uploads whatever the mirror has lost, and collects again any events that
the archive lacks.

Records that the API no longer has are reported as lost, and verify keeps failing.
Before a file is changed or removed, it is copied to the folder set-aside in state_dir.`,
		Example: `  auditshipper repair --sink vault
  auditshipper repair --sink vault --tenant contoso`,
		Args: arguments(),
	}
	configFile, asJSON, retryFor := addConfigFlag(command), addJSONFlag(command), addRetryFlag(command)
	trust := addTrustFlags(command)
	sink := command.Flags().String("sink", "", "the `NAME` of the archive sink")
	tenant := command.Flags().String("tenant", "", "the `NAME` of the tenant, if the sink has an archive for each")
	cobra.CheckErr(command.MarkFlagRequired("sink"))
	command.RunE = func(command *cobra.Command, _ []string) (err error) {
		request := service.RepairRequest{Sink: *sink, Tenant: *tenant, RetryFor: *retryFor}
		request.Trust, err = trust.read()
		if err != nil {
			return err
		}
		return session.With(command.Context(), configFile.path(), session.ToWork, func(s session.Session) error {
			var bar console.Bar
			done, err := s.Repair(command.Context(), request, bar.Step("repairing"))
			bar.Clear()
			if err != nil {
				return err
			}
			return printResult(s.Results, done, *asJSON, done.Done(), printRepaired)
		})
	}
	return command
}

func printRepaired(out io.Writer, done service.Repaired) error {
	report.WriteRepairs(out, done.Repairs)
	for _, problem := range done.Problems {
		display.Linef(out, "not repaired: %s", problem)
	}
	report.WriteFaults(out, done.Faults)
	if done.BackupDir != "" {
		display.Linef(out, "the files as they were are in %s; remove that once you need them no longer", done.BackupDir)
	}
	if done.Uploaded > 0 {
		fmt.Fprintf(out, "repaired: the mirror had lost objects; uploaded again: %d\n", done.Uploaded)
	}
	printConditions(out, notYetTold(done.Conditions, strings.Join(done.Problems, "\n")))
	verdict := "OK: the archive verifies"
	switch {
	case len(done.Faults) == 0 && !done.Done():
		verdict = "FAILED: the archive verifies, but not all was repaired"
	case len(done.Faults) > 0:
		verdict = fmt.Sprintf("FAILED: faults left %d. A file that is put back from a backup is no fault any more", len(done.Faults))
	case len(done.Repairs)+done.Uploaded == 0 && len(done.Conditions.Errors()) == 0:
		verdict += ", so nothing needed repair"
	}
	_, err := fmt.Fprintln(out, verify.WithExceptions(verdict, done.Exceptions))
	return err
}
