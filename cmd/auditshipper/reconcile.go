package main

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"auditshipper/internal/daemon"
	"auditshipper/internal/poller"
	"auditshipper/internal/reconcile"
)

// reconciliation adds the commands that mend the gaps.
type reconciliation struct {
	daemon.Reconciliation
	Mend []string `json:"mend"`
}

func newReconcile() *cobra.Command {
	command := &cobra.Command{
		Use:   "reconcile --from TIME",
		Short: "Ask the API again, and fail if a record was never collected or an archive lacks one",
		Long: `Ask the API again, and compare each record with what was collected and with each
archive. It ships nothing. Beside a healthy daemon, the range ends at the
tenant's mark unless --to is given.`,
		Example: `  auditshipper reconcile --from 90d
  auditshipper reconcile --from 2026-01-01 --to 2026-04-01 --tenant contoso --json`,
		Args: cobra.NoArgs,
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
		return withHolder(command.Context(), configFile.path(), toCompare, func(s session) error {
			bar := progressBar{activity: "asking the API"}
			result, err := daemon.Reconcile.Call(command.Context(), s.Holder, daemon.Selection{Range: past, Tenants: *tenants, RetryFor: *retryFor}, bar.update)
			if bar.clear(); err != nil {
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
			continue
		}
		fmt.Fprintf(out, "tenant %s, %s: records in the API %d, days that differ %d\n", tenant.Name, tenant.Range, tenant.API, len(tenant.Days))
		for _, day := range tenant.Days {
			rows = append(rows, dayRow(tenant.Name, day))
		}
	}
	if len(rows) > 0 {
		fmt.Fprintln(out)
	}
	err := printTable(out, "TENANT\tDAY\tAPI\tCOLLECTED\tARCHIVED\tDIFFERENCE", rows)
	if len(report.Mend) > 0 {
		fmt.Fprintf(out, "\nTo mend the gaps:\n  %s\n", strings.Join(report.Mend, "\n  "))
	} else if report.OK {
		fmt.Fprintln(out, "Nothing is missing.")
	}
	return err
}

func dayRow(tenant string, day reconcile.Day) []string {
	difference := countIfAny("never collected", day.NeverCollected) + countIfAny("no longer in the API", day.NoLongerInAPI)
	var holdings []string
	for _, holding := range day.Archives {
		holdings = append(holdings, fmt.Sprintf("%s %d", holding.Sink, holding.Holds))
		difference += countIfAny(holding.Sink+" lacks", holding.Lacks) + countIfAny("damaged files", len(holding.Damaged))
	}
	if holdings == nil {
		holdings = []string{"-"}
	}
	return []string{tenant, day.Day, strconv.Itoa(day.API), strconv.Itoa(day.Collected), strings.Join(holdings, ", "), strings.TrimPrefix(difference, ", ")}
}

// mendCommands gives one backfill for each run of days that needs the same one.
func mendCommands(result daemon.Reconciliation, configPath string) []string {
	commands := []string{}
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
				command := fmt.Sprintf("auditshipper backfill --tenant %s --from %s --to %s%s", tenant.Name, timestamp(r.From), timestamp(r.To), flag)
				if configPath != "" {
					command += " --config " + shellWord(configPath)
				}
				commands = append(commands, command)
			}
		}
	}
	return slices.Compact(commands)
}

// mendFlags has "" for a plain backfill, which a resend includes.
func mendFlags(day reconcile.Day) (flags []string) {
	for _, holding := range day.Archives {
		if holding.Lacks > 0 {
			flags = append(flags, " --resend "+holding.Sink)
		}
	}
	if flags == nil && day.NeverCollected > 0 {
		return []string{""}
	}
	return flags
}

var plainWord = regexp.MustCompile(`^[\w./-]+$`)

func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
