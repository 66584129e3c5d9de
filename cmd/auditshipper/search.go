package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"syscall"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"auditshipper/internal/archive/search"
	"auditshipper/internal/audit"
	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/session"
)

func newSearch() *cobra.Command {
	command := &cobra.Command{
		Use:   "search DIR",
		Short: "Find events in an archive",
		Long: `Find events in the archive or export DIR, and print them in time order. Only --as-sink needs the config.
DIR may also be the parent folder of an archive for each tenant.

An event must pass every filter. Filters ignore case.

--tenant, --user, --product, --action, --ip and --id match a whole value. Repeat one
to accept any of several values.

--text matches a part of any value. --where matches one field (MEMBER) against a
pattern with * and ?. If you repeat these two, all of them must match. --any is
like --where, but one match among all --any flags is enough.

--as-sink shows what a sink of the config would get: selected, masked and in its
format. --mask-key leads back from a pseudonym or a masked id to the original events.

search checks the days that it reads as verify does. If a file is damaged, search names
it, goes on, and exits with 1. With --public-key, it prints nothing that another key
has signed. Finding nothing is not a failure.`,
		Example: `  auditshipper search archive --from 7d --user alice@contoso.com
  auditshipper search archive --from 2026-01-01 --to 2026-04-01 --output csv --bom > q1.csv
  auditshipper search archive --ip 203.0.113.0/24 --where 'actionUser!=*@contoso.com' --json
  auditshipper search archive --from 7d --where 'actionName=sign*in' --where 'status=fail*' --count-by address
  auditshipper search archive --any 'actionName=delete*' --any 'actionName=remove*' --fields time,actionUser,objectName --tz Europe/Berlin
  auditshipper search archive --from 1d --as-sink siem
  auditshipper search archive --mask-key mask.key --user u-5f0c1d2e3a4b6978`,
		Args: arguments("DIR (the folder of an archive or an export)"),
	}
	flags, trust := addSearchFlags(command), addTrustFlags(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		query, err := flags.query()
		if err != nil {
			return err
		}
		query.Trust, err = trust.read()
		if err != nil {
			return err
		}
		return explainOneHead(runSearch(command.Context(), args[0], query, flags.withBOM))
	}
	return command
}

func runSearch(ctx context.Context, dir string, query search.Search, withBOM bool) error {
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
	summary, err := query.Run(ctx, dir, out)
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
	case summary.Matched+summary.Filtered == 0 && (query.Output == search.Table || console.IsTerminal(os.Stderr)):
		fmt.Fprintf(os.Stderr, "no event matches; events read: %s\n", humanize.Comma(int64(summary.Read)))
		// If no event was read, the filters are not why nothing matched.
		if hint := query.Filter.Hint(); hint != "" && summary.Read > 0 {
			fmt.Fprintln(os.Stderr, display.Line(hint))
		}
	}
	if err == nil {
		printSearchNotes(query, summary)
	}
	if summary.Damaged > 0 {
		return session.ErrUndone
	}
	return nil
}

func printSearchNotes(query search.Search, summary search.Summary) {
	if query.Sink != nil {
		fmt.Fprintf(os.Stderr, "the sink would get %d, and not get %d (filtered)\n", summary.Matched, summary.Filtered)
	}
	if slices.ContainsFunc(summary.EmptyColumns, func(c search.Column) bool { return c.Is(audit.Action) }) {
		fmt.Fprintln(os.Stderr, "no event has an action, which only Cloud Governance fills; use --count-by actionName")
	}
	if summary.LongCells > 0 {
		console.Warn("cells with more than the %s characters that Excel can hold: %d; the CSV has them whole, but Excel will not, so read them with --json",
			humanize.Comma(search.MaxExcelCellLength), summary.LongCells)
	}
}
