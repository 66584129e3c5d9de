package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
	"time"

	"github.com/dustin/go-humanize"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/search"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/service"
)

func runSearch(ctx context.Context, dir string, query search.Search, withBOM bool) error {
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
	var out io.Writer = screen
	if withBOM {
		out = search.WithBOM(screen)
	}
	summary, err := query.Run(ctx, reader, out)
	screen.clear()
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
	case summary.Matched == 0 && (query.Output == search.Table || isTerminal(os.Stderr)):
		fmt.Fprintf(os.Stderr, "no event matches; events read: %s\n", humanize.Comma(int64(summary.Read)))
		if hint := query.Filter.Looser(); hint != "" {
			fmt.Fprintln(os.Stderr, display.Line(hint))
		}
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
		s.bar.update(service.Progress{Fraction: fraction, Records: events})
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
