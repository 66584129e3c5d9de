package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/poller"
	"auditshipper/internal/service"
	"auditshipper/internal/service/reconcile"
)

// reconciliation adds the commands that mend the gaps.
type reconciliation struct {
	service.Reconciliation
	Mend []string `json:"mend"`
}

func newReconcile() *cobra.Command {
	command := &cobra.Command{
		Use:   "reconcile --from TIME",
		Short: "Ask the API again, and fail if a record was never collected or an archive lacks one",
		Long: `Ask the API again, and compare each record with what was collected and with each
archive. It ships nothing. Beside a daemon that is up to date, the range ends at the
tenant's mark unless --to is given.`,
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
			result, err := s.Reconcile(command.Context(), service.Selection{Range: past, Tenants: *tenants, RetryFor: *retryFor}, bar.Job("asking the API"))
			bar.Clear()
			if err != nil {
				return err
			}
			report := reconciliation{result, mendCommands(result, configFile.given)}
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
		fmt.Fprintf(out, "sink %s: not all is delivered%s%s\n", sink.Name, countIfAny("backlog", sink.Backlog), countIfAny("dead letters", sink.DeadLetters))
	}
	if len(report.Mend) > 0 {
		fmt.Fprintf(out, "\nTo mend the gaps:\n  %s\n", strings.Join(report.Mend, "\n  "))
	} else {
		fmt.Fprintln(out, reconciledVerdict(report.Reconciliation))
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
		fmt.Fprintf(out, "  not compared, being given up: %s\n", gapText(gap))
	}
	if tenant.Unwitnessed {
		fmt.Fprintln(out, "  the API showed no record and none is known, so its empty answers prove nothing")
	}
}

func reconciledVerdict(result service.Reconciliation) string {
	switch {
	case !result.OK && slices.ContainsFunc(result.Tenants, func(t service.TenantComparison) bool { return t.Error != "" }):
		return "FAILED: not all could be compared."
	case !result.OK:
		return "FAILED: an archive lacks records that the API no longer has. Only a mirror or a backup can bring them back."
	case slices.ContainsFunc(result.Tenants, func(t service.TenantComparison) bool { return t.Unwitnessed || t.GivenUp != nil }):
		return "No record was found missing, but see what could not be compared."
	case anyDay(result, func(day reconcile.Day) bool { return day.Withdrawn > 0 }):
		return "No record was found missing, but the API has withdrawn some, so it may be hiding others of those days."
	case anyDay(result, func(day reconcile.Day) bool { return day.Changed > 0 }):
		return "No record was found missing, but some have changed since they were collected. A backfill ships their new forms."
	case len(result.Sinks) > 0:
		return "All is collected, but not all is delivered."
	}
	return "Nothing is missing."
}

func anyDay(result service.Reconciliation, is func(reconcile.Day) bool) bool {
	return slices.ContainsFunc(result.Tenants, func(t service.TenantComparison) bool { return slices.ContainsFunc(t.Days, is) })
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

// mendCommands gives a repair for each damaged archive, and then one backfill for
// each run of days that needs the same one.
func mendCommands(result service.Reconciliation, configPath string) []string {
	commands, config := []string{}, ""
	if configPath != "" {
		config = " --config " + display.ShellWord(configPath)
	}
	for _, tenant := range result.Tenants {
		for _, day := range tenant.Days {
			for _, holding := range day.Archives {
				if command := "auditshipper repair --sink " + holding.Sink + config; holding.Damaged != nil && !slices.Contains(commands, command) {
					commands = append(commands, command)
				}
			}
		}
	}
	for _, tenant := range result.Tenants {
		var order []string
		runs := map[string][]poller.Range{}
		for _, day := range tenant.Days {
			for _, flag := range mendFlags(day) {
				if last := len(runs[flag]) - 1; last >= 0 && runs[flag][last].To.Equal(day.Range.From) {
					runs[flag][last].To = day.Range.To
					continue
				}
				if runs[flag] = append(runs[flag], day.Range); !slices.Contains(order, flag) {
					order = append(order, flag)
				}
			}
		}
		for _, flag := range order {
			for _, r := range runs[flag] {
				commands = append(commands, fmt.Sprintf("auditshipper backfill --tenant %s --from %s --to %s%s%s", tenant.Name, display.Time(r.From), display.Time(r.To), flag, config))
			}
		}
	}
	return slices.Compact(commands)
}

// mendFlags has "" for a plain backfill, which a resend includes.
func mendFlags(day reconcile.Day) (flags []string) {
	for _, holding := range day.Archives {
		if holding.Lacks > 0 && holding.Damaged == nil {
			flags = append(flags, " --resend "+holding.Sink)
		}
	}
	if flags == nil && day.NeverCollected > 0 {
		return []string{""}
	}
	return flags
}
