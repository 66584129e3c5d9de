package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/service"
	archivesink "auditshipper/internal/sinks/archive"
)

func newStatus() *cobra.Command {
	command := &cobra.Command{
		Use:   "status",
		Short: "Show how far collecting and delivery have got",
		Long: `Show how far collecting and delivery have got, for each tenant and each sink.

  MARK            the time up to which a tenant's records are collected
  LAG             how long ago that is
  GAPS            ranges of time that could not be read
  UNSETTLED DAYS  days that a sweep will read again; a few are normal
  BACKLOG         events that wait to be delivered to a sink
  DEAD LETTERS    events that a sink has rejected

The spool is where events wait on disk until every sink has them.

Last come the conditions: all that is wrong now, each with its fix.`,
		Example: `  auditshipper status
  auditshipper status --json
  auditshipper status --max-lag 1h`,
		Args: arguments(),
	}
	configFile, asJSON := addConfigFlag(command), addJSONFlag(command)
	maxLag := &parsedFlag[time.Duration]{parse: timespec.ParsePositiveDuration}
	command.Flags().Var(maxLag, "max-lag", "for monitoring: exit with 1 if an error condition holds, or if a tenant, a sink or a mirror lags by more than this `DURATION`")
	command.RunE = func(command *cobra.Command, _ []string) error {
		configFile.warnIfHiding()
		return session.With(command.Context(), configFile.path(), session.ToList, func(s session.Session) error {
			status, err := s.Status(command.Context())
			if err != nil {
				return err
			}
			report := statusReport{Status: status, configFlag: configFile.asArgument()}
			if maxLag.value > 0 {
				report.Status = status.WithMaxLag(maxLag.value)
				report.Problems = report.Status.Problems()
			}
			return printResult(s.Results, report, *asJSON, report.Problems == nil, printStatus)
		})
	}
	return command
}

// statusReport has Problems only under --max-lag.
type statusReport struct {
	service.Status
	Problems []string `json:"problems,omitempty"`
	// configFlag ends each command that the report advises.
	configFlag string
}

func printStatus(out io.Writer, status statusReport) error {
	running, paused := "not running", ""
	if status.Running {
		running = "running"
	}
	if status.Spool.Full {
		paused = "; it is full, so collecting pauses"
	}
	fmt.Fprintf(out, "config: %s\ndaemon: %s\nstate:  %s\nspool:  %s of %s%s\n\n", status.Config, running, cmp.Or(status.State, "not made yet"),
		humanize.IBytes(uint64(status.Spool.Bytes)), humanize.IBytes(uint64(status.Spool.MaxBytes)), paused)

	var tenants, coverage, sinks [][]string
	for _, t := range status.Tenants {
		tenants = append(tenants, []string{t.Name, timeOrDash(t.Mark), display.Lag(t.LagSeconds), timeOrDash(t.LastSuccess), cmp.Or(t.LastError, "-")})
		coverage = append(coverage, []string{t.Name, strconv.Itoa(len(t.Gaps)), strconv.Itoa(t.UnsettledDays), timeOrDash(t.LastSweep)})
	}
	for _, s := range status.Sinks {
		sinks = append(sinks, []string{s.Title(), cmp.Or(s.Type, "-"), strconv.Itoa(s.Backlog), strconv.Itoa(s.DeadLetters), cmp.Or(s.LastError, "-")})
	}
	err := printTable(out, "TENANT\tMARK\tLAG\tLAST SUCCESS\tLAST ERROR", tenants)
	fmt.Fprintln(out)
	err = errors.Join(err, printTable(out, "TENANT\tGAPS\tUNSETTLED DAYS\tLAST SWEEP", coverage))
	for _, t := range status.Tenants {
		if t.DaysAwaitingSweep > 0 {
			display.Linef(out, "%s: %s", t.Name, status.sweepAdvice(t))
		}
		for _, gap := range t.Gaps {
			fmt.Fprintf(out, "gap of %s %s\n", t.Name, gapText(gap))
		}
		for _, gap := range t.GivenUp {
			fmt.Fprintf(out, "given-up gap of %s %s\n", t.Name, gapText(gap))
		}
	}
	fmt.Fprintln(out)
	err = errors.Join(err, printTable(out, "SINK\tTYPE\tBACKLOG\tDEAD LETTERS\tLAST ERROR", sinks))
	for _, s := range status.Sinks {
		if s.Head != "" {
			fmt.Fprintf(out, "\nhead of the archive %s: %s\n", s.Title(), s.Head)
		}
		if s.Archive != nil && s.Archive.Path != "" && s.Head != "" {
			display.Linef(out, "its folder is %s", s.Archive.Path)
		}
		if s.Archive != nil && len(s.Archive.LegalHold) > 0 {
			fmt.Fprintf(out, "%s: %s\n", s.Title(), archivesink.DescribeHold(s.Archive.LegalHold))
		}
		if s.Archive != nil && !s.Archive.Verified.IsZero() {
			fmt.Fprintf(out, "it was last verified at %s: faults %d\n", display.Time(s.Archive.Verified), s.Archive.Faults)
		}
		if s.Archive != nil && s.Archive.Mirror != nil {
			if m := s.Archive.Mirror; m.Behind {
				fmt.Fprintf(out, "the mirror %s is %s behind\n", m.URL, display.Lag(m.LagSeconds))
			} else if m.Head != "" {
				fmt.Fprintf(out, "the mirror %s was sent all of it\n", m.URL)
			}
		}
	}
	if len(status.Conditions) > 0 {
		fmt.Fprintln(out)
		printConditions(out, status.Conditions)
	}
	if status.Problems != nil {
		fmt.Fprintf(out, "\nFAILED: %s\n", strings.Join(status.Problems, "; "))
	}
	return err
}

func (r statusReport) sweepAdvice(t service.TenantStatus) string {
	waiting := humanize.Comma(int64(t.DaysAwaitingSweep)) + " older days wait for a second reading before they count as settled."
	if t.DaysAwaitingSweep == 1 {
		waiting = "1 older day waits for a second reading before it counts as settled."
	}
	if r.Running { // The daemon holds the state, so `once` would be refused.
		return waiting + " The daemon's next sweep does that."
	}
	advice := waiting + " The next sweep does that, or run `auditshipper once --sweep" + r.configFlag + "`"
	if t.LastSweep.IsZero() {
		return advice + " twice: the first run only polls."
	}
	return advice + "."
}

func timeOrDash(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return display.Time(t)
}
