package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/service"
	"auditshipper/internal/service/reconcile"
)

// reconciliation adds the commands that bring back the missing records.
type reconciliation struct {
	service.Reconciliation
	Advice []string `json:"mend"`
}

func newReconcile() *cobra.Command {
	command := &cobra.Command{
		Use:   "reconcile --from TIME",
		Short: "Compare the API with what was collected and archived",
		Long: `Read a range from the API again, and compare each record with what was collected and
with what each archive holds. If a record is missing, reconcile exits with 1 and prints
the commands that bring it back, where that is possible. It ships nothing.

Without --to, the range ends now. Beside a daemon that is up to date, it ends at the
tenant's mark: the time up to which the daemon has collected.`,
		Example: `  auditshipper reconcile --from 90d
  auditshipper reconcile --from 2026-01-01 --to 2026-04-01 --tenant contoso --json`,
		Args: arguments(),
	}
	configFile, asJSON, retryFor := addConfigFlag(command), addJSONFlag(command), addRetryFlag(command)
	span, tenants := addRangeFlags(command), addTenantFlag(command)
	cobra.CheckErr(command.MarkFlagRequired("from"))
	command.RunE = func(command *cobra.Command, _ []string) error {
		past, err := span.past()
		if err != nil {
			return err
		}
		if !command.Flags().Changed("to") {
			past.To = time.Time{}
		}
		return session.With(command.Context(), configFile.path(), session.ToCompare, func(s session.Session) error {
			var bar console.Bar
			result, err := s.Reconcile(command.Context(), service.Selection{Range: past, Tenants: *tenants, RetryFor: *retryFor}, bar.Step("asking the API"))
			bar.Clear()
			if err != nil {
				return err
			}
			report := reconciliation{result, []string{}}
			for _, advised := range result.Commands() {
				report.Advice = append(report.Advice, advised+configFile.asArgument())
			}
			return printResult(os.Stdout, report, *asJSON, result.OK, printReconciliation)
		})
	}
	return command
}

func printReconciliation(out io.Writer, report reconciliation) error {
	var rows [][]string
	for _, tenant := range report.Tenants {
		if tenant.Error != "" {
			fmt.Fprintf(out, "tenant %s: not compared%s\n", tenant.Name, failureIfAny(tenant.Error))
		} else {
			fmt.Fprintf(out, "tenant %s, %s: records in the API %d, days that differ %d\n", tenant.Name, tenant.Range, tenant.API, len(tenant.Days))
			printScope(out, tenant)
		}
		for _, day := range tenant.Days {
			rows = append(rows, dayRow(tenant.Name, day))
		}
	}
	if len(rows) > 0 {
		fmt.Fprintln(out)
	}
	err := printTable(out, "TENANT\tDAY\tAPI\tCOLLECTED\tARCHIVED\tDIFFERENCE", rows)
	for _, sink := range report.Sinks {
		fmt.Fprintf(out, "sink %s: not all is delivered%s%s\n", sink.Title(), countIfAny("backlog", sink.Backlog), countIfAny("dead letters", sink.DeadLetters))
	}
	if len(report.Advice) > 0 {
		fmt.Fprintf(out, "\nTo bring back the missing records, run:\n  %s\n", strings.Join(report.Advice, "\n  "))
	} else {
		fmt.Fprintln(out, report.Verdict())
	}
	return err
}

// printScope says what was compared, and what was not.
func printScope(out io.Writer, tenant service.TenantComparison) {
	all := func(values []string) string { return cmp.Or(display.Line(strings.Join(values, ", ")), "all") }
	sides := "the API with what was collected; no archive takes this tenant"
	if len(tenant.Archives) > 0 {
		sides = "the API, what was collected, and the archive " + strings.Join(tenant.Archives, ", ")
	}
	fmt.Fprintf(out, "  compared %s; products: %s; geo_locations: %s\n", sides, all(tenant.Products), all(tenant.GeoLocations))
	for _, gap := range tenant.GivenUp {
		fmt.Fprintf(out, "  not compared, because the gap was given up: %s\n", gapText(gap))
	}
	if tenant.NoRecords {
		fmt.Fprintln(out, "  the API showed no record and none is known, so its empty answers prove nothing")
	}
}

func dayRow(tenant string, day reconcile.Day) []string {
	difference := countIfAny("never collected", day.NeverCollected) + countIfAny("no longer in the API", day.NoLongerInAPI) +
		countIfAny("of them withdrawn", day.Withdrawn) + countIfAny("changed", day.Changed)
	var holdings []string
	for _, holding := range day.Archives {
		holdings = append(holdings, fmt.Sprintf("%s %d", holding.Sink, holding.Holds))
		difference += countIfAny(holding.Sink+" lacks", holding.Lacks) + countIfAny(holding.Sink+" has lost", holding.Lost) +
			countIfAny("damaged files", len(holding.Damaged))
	}
	if holdings == nil {
		holdings = []string{"-"}
	}
	return []string{tenant, day.Day, strconv.Itoa(day.API), strconv.Itoa(day.Collected), strings.Join(holdings, ", "), strings.TrimPrefix(difference, ", ")}
}
