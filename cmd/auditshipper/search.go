package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"
	"syscall"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/search"
	"auditshipper/internal/audit/match"
	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/session"
)

func newSearch() *cobra.Command {
	command := &cobra.Command{
		Use:   "search DIR",
		Short: "Find events in an archive",
		Long: `Find events in the archive or export DIR, and print them in time order. It needs no config.

An event must pass every filter. Filters ignore case.

--tenant, --user, --product, --action, --ip and --id match a whole value. Repeat one
to accept any of several values.

--text matches a part of any value. --where matches one field (MEMBER) against a
pattern with * and ?. If you repeat these two, all of them must match.

search checks the days that it reads as verify does. If a file is damaged, search names
it, goes on, and exits with 1. With --public-key, it prints nothing that another key
has signed. Finding nothing is not a failure.`,
		Example: `  auditshipper search archive --from 7d --user alice@contoso.com
  auditshipper search archive --from 2026-01-01 --to 2026-04-01 --output csv --bom > q1.csv
  auditshipper search archive --ip 203.0.113.0/24 --where 'actionUser!=*@contoso.com' --json
  auditshipper search archive --from 7d --where 'actionName=sign*in' --where 'status=fail*' --count-by address`,
		Args: arguments("DIR (the folder of an archive or an export)"),
	}
	var query search.Search
	flags := command.Flags()
	span, tenants, trust := addRangeFlags(command), addTenantFlag(command), addTrustFlags(command)
	flags.StringArrayVar(&query.Filter.Users, "user", nil, "only this `USER`: the exact actionUser")
	flags.StringArrayVar(&query.Filter.Products, "product", nil, "only this `PRODUCT`: its exact display name or code")
	flags.StringArrayVar(&query.Filter.Actions, "action", nil, "only this `ACTION`: the exact actionName or action")
	flags.StringArrayVar(&query.Filter.Texts, "text", nil, "only records with this `TEXT` as a substring of any value")
	flags.Var(listFlag[netip.Prefix]{&query.Filter.Networks, match.ParseNetwork}, "ip", "only records whose clientIP has this `ADDRESS`, or one in this CIDR range")
	flags.Var(listFlag[string]{&query.Filter.IDs, match.ParseID}, "id", "only the event with this `ID`, or whose id begins so")
	flags.Var(listFlag[match.Condition]{&query.Filter.Conditions, match.ParseCondition}, "where", "only records for which `MEMBER=PATTERN` holds; * and ? are wildcards, and != negates")
	countBy := flags.StringSlice("count-by", nil, "print counts by these `MEMBERS`, or by tenant, day, hour or address; the largest first")
	withBOM := flags.Bool("bom", false, "begin CSV with a byte-order mark, so that Excel reads it as UTF-8")
	output := &parsedFlag[search.Output]{text: string(search.Table), value: search.Table, parse: search.ParseOutput}
	flags.Var(output, "output", "the `FORM` of the results: table, jsonl or csv")
	asJSON := flags.Bool("json", false, "the same as --output jsonl")
	command.RunE = func(command *cobra.Command, args []string) error {
		// An unset shell variable must not widen a search, nor quietly empty it.
		for name, values := range map[string][]string{
			"tenant": *tenants, "user": query.Filter.Users, "product": query.Filter.Products,
			"action": query.Filter.Actions, "text": query.Filter.Texts, "count-by": *countBy,
		} {
			if flags.Changed(name) && (len(values) == 0 || slices.Contains(values, "")) {
				return usageError("--%s is empty; give it a value or leave it out", name)
			}
		}
		query.Output = output.value
		if *asJSON {
			if flags.Changed("output") && query.Output != search.JSONL {
				return usageError("--json means --output jsonl, not %s; give only one of them", query.Output)
			}
			query.Output = search.JSONL
		}
		if *withBOM && query.Output != search.CSV {
			return usageError("--bom is for CSV; add --output csv, or leave it out")
		}
		var err error
		query.CountBy, err = search.ParseColumns(*countBy)
		if err != nil {
			return usageError("--count-by: %v", err)
		}
		bounds, err := span.bounds()
		if err != nil {
			return err
		}
		warnOfMisspeltMembers(query)
		query.Selection = archive.Selection{From: bounds.From, To: bounds.To, Tenants: *tenants}
		source, err := trust.open(args[0])
		if err != nil {
			return err
		}
		return runSearch(command.Context(), source, query, *withBOM)
	}
	return command
}

// warnOfMisspeltMembers keeps a typo from passing for a member that no record has.
func warnOfMisspeltMembers(query search.Search) {
	check := func(name, meant string) {
		if meant != "" {
			console.Warn("%s is not a documented member; did you mean %s?", display.Line(name), meant)
		}
	}
	for _, condition := range query.Filter.Conditions {
		check(condition.Member.String(), condition.Member.Suggestion())
	}
	for _, column := range query.CountBy {
		check(column.String(), column.Suggestion())
	}
}

func runSearch(ctx context.Context, source *reader.Reader, query search.Search, withBOM bool) error {
	screen := console.NewResults()
	query.Terminal = console.IsTerminal(os.Stdout)
	query.OnDamage = func(err error) {
		screen.Clear()
		display.Linef(os.Stderr, "auditshipper: %v", err)
	}
	// What reads a pipe may print to the same terminal at any time, so it gets no bar.
	if console.IsPipe(os.Stdout) {
		var stop context.CancelFunc
		ctx, stop = search.WhileRead(ctx, os.Stdout)
		defer stop()
	} else if console.IsTerminal(os.Stderr) {
		query.OnProgress = screen.Step("searching")
	}
	var out io.Writer = screen
	if withBOM {
		out = search.WithBOM(screen)
	}
	summary, err := query.Run(ctx, source, out)
	screen.Clear()
	for _, note := range summary.Notes {
		fmt.Fprintln(os.Stderr, "note:", note)
	}
	switch {
	case errors.Is(err, syscall.EPIPE): // The reader has all that it wants.
	case err != nil && ctx.Err() != nil:
		return fmt.Errorf("the results are incomplete: %w", err)
	case err != nil:
		return err
	case summary.Damaged > 0:
		fmt.Fprintln(os.Stderr, "auditshipper: the results may be incomplete, since they hold only what passed its check")
	case summary.Matched == 0 && (query.Output == search.Table || console.IsTerminal(os.Stderr)):
		fmt.Fprintf(os.Stderr, "no event matches; events read: %s\n", humanize.Comma(int64(summary.Read)))
		if hint := query.Filter.Hint(); hint != "" {
			fmt.Fprintln(os.Stderr, display.Line(hint))
		}
	}
	if summary.Damaged > 0 {
		return session.ErrUndone
	}
	return nil
}
