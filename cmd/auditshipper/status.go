package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"auditshipper/internal/daemon"
)

func newStatus() *cobra.Command {
	command := &cobra.Command{
		Use:   "status",
		Short: "Show marks, lag, backlogs, dead letters and last errors",
		Example: `  auditshipper status
  auditshipper status --json`,
		Args: cobra.NoArgs,
	}
	configFile, asJSON := addConfigFlag(command), addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		return withHolder(command.Context(), configFile.path(), toLook, func(s session) error {
			status, err := daemon.GetStatus.Call(command.Context(), s.Holder, daemon.None{}, nil)
			if err != nil {
				return err
			}
			return printResult(s.results, status, *asJSON, true, printStatus)
		})
	}
	return command
}

func printStatus(out io.Writer, status daemon.Status) error {
	running, paused := "not running", ""
	if status.Running {
		running = "running"
	}
	if status.Spool.Full {
		paused = "; it is full, so collecting pauses"
	}
	fmt.Fprintf(out, "daemon: %s\nstate:  %s\nspool:  %s of %s%s\n\n", running, cmp.Or(status.State, "not made yet"),
		humanize.IBytes(uint64(status.Spool.Bytes)), humanize.IBytes(uint64(status.Spool.MaxBytes)), paused)

	var tenants, sinks [][]string
	for _, t := range status.Tenants {
		tenants = append(tenants, []string{t.Name, timeOrDash(t.Mark), lagText(t.LagSeconds), timeOrDash(t.LastSuccess), cmp.Or(t.LastError, "-")})
	}
	for _, s := range status.Sinks {
		sinks = append(sinks, []string{s.Name, cmp.Or(s.Type, "-"), strconv.Itoa(s.Backlog), strconv.Itoa(s.DeadLetters), cmp.Or(s.LastError, "-")})
	}
	err := printTable(out, "TENANT\tMARK\tLAG\tLAST SUCCESS\tLAST ERROR", tenants)
	fmt.Fprintln(out)
	err = errors.Join(err, printTable(out, "SINK\tTYPE\tBACKLOG\tDEAD LETTERS\tLAST ERROR", sinks))
	for _, s := range status.Sinks {
		if s.Head != "" {
			fmt.Fprintf(out, "\nhead of the archive %s: %s\n", s.Name, s.Head)
		}
	}
	return err
}

func timeOrDash(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return timestamp(t)
}

func lagText(seconds int64) string {
	const day = 24 * 60 * 60
	if seconds >= 2*day {
		return fmt.Sprintf("%dd", seconds/day)
	}
	return (time.Duration(seconds) * time.Second).String()
}
