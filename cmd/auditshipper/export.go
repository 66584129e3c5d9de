package main

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"auditshipper/internal/archive/export"
	"auditshipper/internal/archive/report"
	"auditshipper/internal/cli/console"
)

func newExport() *cobra.Command {
	command := &cobra.Command{
		Use:   "export DIR OUT --tenant NAME --from TIME --to TIME",
		Short: "Copy one tenant's sealed days, with their seals, to a folder for an auditor",
		Long: `Copy one tenant's sealed days from the archive DIR to the new folder OUT, for an
auditor. A day's seal is the archive's statement that the day is complete.
The days' time stamps, and any handovers between keys, go with them.

verify and search work on OUT as they do on an archive. OUT names no other tenant.
export needs no private key and no config.

It writes nothing unless every day of the range is sealed and passes the checks of
verify. Add --public-key to check who wrote the archive.
--from and --to are widened to whole days in UTC.`,
		Example: `  auditshipper export archive contoso-q1 --tenant contoso --from 2026-01-01 --to 2026-04-01
  auditshipper verify contoso-q1 --public-key archive.pub --from 2026-01-01 --to 2026-04-01`,
		Args: arguments("DIR (the folder of an archive)", "OUT (a new folder for the export)"),
	}
	asJSON, span, trust := addJSONFlag(command), addRangeFlags(command), addTrustFlags(command)
	tenants := command.Flags().StringSlice("tenant", nil, "the `NAME` of the tenant")
	for _, name := range []string{"tenant", "from", "to"} {
		cobra.CheckErr(command.MarkFlagRequired(name))
	}
	command.RunE = func(command *cobra.Command, args []string) error {
		days, err := wholeDays(span, *tenants)
		if err != nil {
			return err
		}
		if len(days.Tenants) > 1 {
			return usageError("an export holds one tenant; make one for each")
		}
		source, err := trust.open(args[0])
		if err != nil {
			return err
		}
		var bar console.Bar
		done, err := export.Write(command.Context(), source, args[1], days.Tenants[0], days.From, days.To, bar.Step("exporting"))
		bar.Clear()
		if err != nil {
			return err
		}
		return printResult(os.Stdout, done, *asJSON, true, printExport)
	}
	return command
}

func printExport(out io.Writer, done export.Summary) error {
	_, err := fmt.Fprintf(out, "exported %s from %s to %s: sealed days %d, events %d\n", done.Tenant, done.First, done.Last, done.Days, done.Events)
	if !done.Signed {
		fmt.Fprintln(out, "note: not all of its seals are signed, so anyone could have made them")
	}
	if done.Stamped > 0 && done.Stamped < done.Days {
		fmt.Fprintf(out, "note: only %d of its days have a time stamp, so `verify --tsa-root` will fail on the others\n", done.Stamped)
	}
	report.WriteExceptions(out, done.Exceptions)
	return err
}
