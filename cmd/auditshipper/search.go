package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"auditshipper/internal/archive"
	"auditshipper/internal/daemon"
	"auditshipper/internal/display"
	"auditshipper/internal/search"
)

func newSearch() *cobra.Command {
	command := &cobra.Command{
		Use:   "search DIR",
		Short: "Find events in an archive, in time order; it needs only the folder",
		Long: `Find events in an archive and print them in time order.

An event must pass every filter. Filters ignore case, and none is a pattern.
--tenant, --user, --product and --action match the whole value; repeat one to
accept any of several. --text matches part of a value; repeat it to demand all.

A damaged file is named, the search goes on, and the exit code is 1. Finding
nothing is no failure. Only verify shows that the archive is unchanged.`,
		Example: `  auditshipper search archive --from 7d --user alice@contoso.com
  auditshipper search archive --from 2026-01-01 --to 2026-04-01 --output csv > q1.csv
  auditshipper search archive --product Portal --text 203.0.113.7 --json`,
		Args: cobra.ExactArgs(1),
	}
	var query search.Search
	flags := command.Flags()
	span, tenants := addRangeFlags(command), addTenantFlag(command)
	flags.StringArrayVar(&query.Filter.Users, "user", nil, "only this `USER`: the exact actionUser")
	flags.StringArrayVar(&query.Filter.Products, "product", nil, "only this `PRODUCT`: its exact display name or code")
	flags.StringArrayVar(&query.Filter.Actions, "action", nil, "only this `ACTION`: the exact actionName or action")
	flags.StringArrayVar(&query.Filter.Texts, "text", nil, "only records with this `TEXT` as a substring of any value")
	output := &parsedFlag[search.Output]{text: string(search.Table), value: search.Table, parse: search.ParseOutput}
	flags.Var(output, "output", "the `FORM` of the results: table, jsonl or csv")
	asJSON := flags.Bool("json", false, "the same as --output jsonl")
	command.RunE = func(command *cobra.Command, args []string) error {
		bounds, err := span.bounds()
		if err != nil {
			return err
		}
		// An unset shell variable must not widen a search, nor quietly empty it.
		for name, values := range map[string][]string{
			"tenant": *tenants, "user": query.Filter.Users, "product": query.Filter.Products,
			"action": query.Filter.Actions, "text": query.Filter.Texts,
		} {
			if flags.Changed(name) && (len(values) == 0 || slices.Contains(values, "")) {
				return usageError("--%s is empty; give it a value or leave it out", name)
			}
		}
		if query.Output = output.value; *asJSON {
			if flags.Changed("output") && query.Output != search.JSONL {
				return usageError("--json means --output jsonl, not %s; give only one of them", query.Output)
			}
			query.Output = search.JSONL
		}
		query.Selection = archive.Selection{From: bounds.From, To: bounds.To, Tenants: *tenants}
		return runSearch(command.Context(), args[0], query)
	}
	return command
}

func runSearch(ctx context.Context, dir string, query search.Search) error {
	reader, err := archive.Open(dir)
	if err != nil {
		return err
	}
	screen := &searchScreen{bar: progressBar{activity: "searching"}}
	if query.Terminal = isTerminal(os.Stdout); query.Terminal {
		screen.quietUntil = time.Now().Add(searchBarDelay)
	}
	query.OnDamage = screen.warn
	// What reads a pipe may print to the same terminal at any time, so it gets no bar.
	if isPipe(os.Stdout) {
		var stop context.CancelFunc
		ctx, stop = search.WhileRead(ctx, os.Stdout)
		defer stop()
	} else if isTerminal(os.Stderr) {
		query.OnProgress = screen.progress
	}
	summary, err := query.Run(ctx, reader, screen)
	screen.clear()
	switch {
	case errors.Is(err, syscall.EPIPE): // The reader has all that it wants.
	case err != nil && ctx.Err() != nil:
		return fmt.Errorf("the results are incomplete: %w", err)
	case err != nil:
		return err
	case summary.Matched == 0 && query.Output == search.Table:
		fmt.Fprintf(os.Stderr, "no event matches; events read: %s\n", humanize.Comma(int64(summary.Read)))
	}
	if summary.Damaged > 0 {
		return errUndone
	}
	return nil
}

func isPipe(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Mode()&(fs.ModeNamedPipe|fs.ModeSocket) != 0
}

// searchBarDelay is how long results on a terminal must pause before the bar shows.
const searchBarDelay = 500 * time.Millisecond

// searchScreen is stdout, and takes the bar away before anything else is printed.
type searchScreen struct {
	bar   progressBar
	drawn bool
	// quietUntil is zero unless the results share the terminal with the bar.
	quietUntil time.Time
}

func (s *searchScreen) Write(results []byte) (int, error) {
	if !s.quietUntil.IsZero() {
		s.clear()
		s.quietUntil = time.Now().Add(searchBarDelay)
	}
	return os.Stdout.Write(results)
}

func (s *searchScreen) progress(fraction float64, events int) {
	if time.Now().After(s.quietUntil) {
		s.bar.update(daemon.Progress{Fraction: fraction, Records: events})
		s.drawn = true
	}
}

func (s *searchScreen) warn(err error) {
	s.clear()
	fmt.Fprintln(os.Stderr, "auditshipper:", display.Line(err.Error()))
}

func (s *searchScreen) clear() {
	if s.drawn {
		s.bar.clear()
		s.drawn = false
	}
}
