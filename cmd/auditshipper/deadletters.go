package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"auditshipper/internal/daemon"
	"auditshipper/internal/display"
)

func newDeadLetters() *cobra.Command {
	command := &cobra.Command{
		Use:   "dead-letters",
		Short: "Show or resend the events that sinks rejected",
		Example: `  auditshipper dead-letters list
  auditshipper dead-letters retry`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return usageError("add list or retry") },
	}
	command.AddCommand(newDeadLettersList(), newDeadLettersRetry())
	return command
}

func addSinksFlag(command *cobra.Command) *[]string {
	return command.Flags().StringSlice("sink", nil, "only the sink with this `NAME`; may be repeated")
}

func newDeadLettersList() *cobra.Command {
	command := &cobra.Command{
		Use:     "list",
		Short:   "Show each dead letter with its reason; --json adds the record",
		Example: "  auditshipper dead-letters list --sink siem --json",
		Args:    cobra.NoArgs,
	}
	configFile, asJSON, sinks := addConfigFlag(command), addJSONFlag(command), addSinksFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		return withHolder(command.Context(), configFile.path(), toLook, func(s session) error {
			return listDeadLetters(command.Context(), s, *sinks, *asJSON)
		})
	}
	return command
}

// listDeadLetters prints as it reads, since there may be millions.
func listDeadLetters(ctx context.Context, s session, sinks []string, asJSON bool) error {
	out := bufio.NewWriter(s.results)
	count := 0
	var printErr error
	_, err := daemon.ListDeadLetters.Call(ctx, s.Holder, sinks, func(letter daemon.DeadLetter) {
		count++
		if !asJSON {
			fmt.Fprintf(out, "%s  %s  %s  %s  %s\n", letter.Sink, letter.ID, letter.Tenant, timestamp(letter.Time), display.Line(letter.Reason))
			return
		}
		separator := ","
		if count == 1 {
			separator = "["
		}
		fmt.Fprint(out, separator)
		printErr = errors.Join(printErr, printJSONLine(out, letter))
	})
	switch {
	case err != nil:
	case !asJSON:
		fmt.Fprintf(out, "dead letters: %d\n", count)
	case count == 0:
		fmt.Fprintln(out, "[]")
	default:
		fmt.Fprintln(out, "]")
	}
	return errors.Join(err, printErr, out.Flush())
}

func newDeadLettersRetry() *cobra.Command {
	command := &cobra.Command{
		Use:     "retry",
		Short:   "Send the dead letters again; those rejected again are kept",
		Example: "  auditshipper dead-letters retry --sink siem",
		Args:    cobra.NoArgs,
	}
	configFile, asJSON, sinks, retryFor := addConfigFlag(command), addJSONFlag(command), addSinksFlag(command), addRetryFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		return withHolder(command.Context(), configFile.path(), toWork, func(s session) error {
			summary, err := daemon.RetryDeadLetters.Call(command.Context(), s.Holder, daemon.RetryRequest{Sinks: *sinks, RetryFor: *retryFor}, nil)
			if err != nil {
				return err
			}
			return printSummary(s.results, summary, *asJSON)
		})
	}
	return command
}
