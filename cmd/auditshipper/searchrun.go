package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"

	"github.com/dustin/go-humanize"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/search"
	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/session"
)

func runSearch(ctx context.Context, dir string, query search.Search, withBOM bool) error {
	reader, err := archive.Open(dir)
	if err != nil {
		return err
	}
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
	summary, err := query.Run(ctx, reader, out)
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
		if hint := query.Filter.Looser(); hint != "" {
			fmt.Fprintln(os.Stderr, display.Line(hint))
		}
	}
	if summary.Damaged > 0 {
		return session.ErrUndone
	}
	return nil
}
