package main

import (
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"auditshipper/internal/archive"
	"auditshipper/internal/cli/console"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/poller"
)

// rangeFlags are --from and --to.
type rangeFlags struct {
	from, to parsedFlag[timespec.Moment]
	command  *cobra.Command
	// zone is that of a time without one, and of the range as it is printed.
	zone *time.Location
}

func addRangeFlags(command *cobra.Command) *rangeFlags {
	f := &rangeFlags{command: command, zone: time.UTC}
	f.from.parse, f.to.parse = timespec.ParseMoment, timespec.ParseMoment
	command.Flags().Var(&f.from, "from", "the first `TIME` to include: a date (2026-04-03), RFC 3339 or a duration ago (30d, 6mo), in UTC")
	command.Flags().Var(&f.to, "to", "the first `TIME` to leave out")
	return f
}

// read leaves an end zero where its flag is absent. It is for a command that prints the range itself.
func (f *rangeFlags) read() (r poller.Range, err error) {
	if warning := timespec.Warning(f.from.text); warning != "" {
		console.Warn("--from: %s", warning)
	}
	if warning := timespec.Warning(f.to.text); warning != "" {
		console.Warn("--to: %s", warning)
	}
	now := time.Now().UTC().Truncate(time.Second)
	if f.from.text != "" {
		r.From = f.from.value.In(f.zone).At(now)
	}
	if f.to.text != "" {
		r.To = f.to.value.In(f.zone).At(now)
		if !r.From.Before(r.To) {
			return r, usageError("--from (%s) must lie before --to (%s), which is not included", f.show(r.From), f.show(r.To))
		}
	}
	return r, nil
}

func (f *rangeFlags) show(t time.Time) string { return t.In(f.zone).Format(time.RFC3339) }

// bounds reads the range and prints it.
func (f *rangeFlags) bounds() (poller.Range, error) {
	r, err := f.read()
	if err == nil {
		f.print(r)
	}
	return r, err
}

// past is like bounds, but for asking the API: the range ends now at the latest.
func (f *rangeFlags) past() (poller.Range, error) {
	r, err := f.read()
	if soon := time.Now().UTC().Truncate(time.Second).Add(time.Second); r.To.IsZero() || r.To.After(soon) {
		r.To = soon
	}
	if err == nil && !r.From.Before(r.To) {
		err = usageError("--from (%s) lies in the future; name an earlier time", f.show(r.From))
	}
	if err == nil {
		f.print(r)
	}
	return r, err
}

// print shows the range on stderr. With --json and fixed times it stays silent, since a script knows them.
func (f *rangeFlags) print(r poller.Range) {
	isRelative := func(flag parsedFlag[timespec.Moment]) bool { return flag.text != "" && !flag.value.IsFixed() }
	asJSON, _ := f.command.Flags().GetBool("json")
	if f.from.text+f.to.text == "" || asJSON && !isRelative(f.from) && !isRelative(f.to) {
		return
	}
	from, to := "the beginning", "the end"
	if !r.From.IsZero() {
		from = f.show(r.From)
	}
	if !r.To.IsZero() {
		to = f.show(r.To)
	}
	fmt.Fprintf(os.Stderr, "range: from %s until %s\n", from, to)
}

// wholeDays reads a range of sealed days, which needs both ends.
func wholeDays(span *rangeFlags, tenants []string) (archive.Selection, error) {
	r, err := span.read()
	switch {
	case err != nil:
	case r.From.IsZero() || r.To.IsZero():
		err = usageError("give both --from and --to: the days between them must be sealed")
	case span.command.Flags().Changed("tenant") && (len(tenants) == 0 || slices.Contains(tenants, "")):
		err = usageError("--tenant is empty; give it a value")
	}
	return archive.Selection{From: r.From, To: r.To, Tenants: tenants}.WholeDays(), err
}
