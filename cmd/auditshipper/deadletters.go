package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/service"
)

func newDeadLetters() *cobra.Command {
	command := &cobra.Command{
		Use:   "dead-letters",
		Short: "Show, resend or drop the events that sinks rejected",
		Long: `A dead letter is an event that a sink has rejected. auditshipper keeps it, with the
reason, until you send it again or drop it.`,
		Example: `  auditshipper dead-letters list
  auditshipper dead-letters retry`,
		Args: requireSubcommand,
		// cobra checks the arguments only of a command that can run.
		Run: func(*cobra.Command, []string) {},
	}
	command.AddCommand(newDeadLettersList(), newDeadLettersRetry(), newDeadLettersDrop())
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
		Args:    arguments(),
	}
	configFile, asJSON, sinks := addConfigFlag(command), addJSONFlag(command), addSinksFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		return session.With(command.Context(), configFile.path(), session.ToList, func(s session.Session) error {
			return listDeadLetters(command.Context(), s, *sinks, *asJSON)
		})
	}
	return command
}

// listDeadLetters prints as it reads, since there may be millions.
func listDeadLetters(ctx context.Context, s session.Session, sinks []string, asJSON bool) error {
	out := bufio.NewWriter(s.Results)
	count := 0
	var printErr error
	err := s.DeadLetters(ctx, sinks, func(letter service.DeadLetter) {
		count++
		if !asJSON {
			fmt.Fprintf(out, "%s  %s  %s  %s  %s\n", letter.Sink, letter.ID, letter.Tenant, display.Time(letter.Time), display.Line(letter.Reason))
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
		Short:   "Send the dead letters again; none is lost if that fails",
		Example: "  auditshipper dead-letters retry --sink siem",
		Args:    arguments(),
	}
	configFile, asJSON, sinks, retryFor := addConfigFlag(command), addJSONFlag(command), addSinksFlag(command), addRetryFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		return session.With(command.Context(), configFile.path(), session.ToWork, func(s session.Session) error {
			summary, err := s.RetryDeadLetters(command.Context(), service.RetryRequest{Sinks: *sinks, RetryFor: *retryFor})
			if err != nil {
				return err
			}
			return printSummary(s.Results, summary, *asJSON)
		})
	}
	return command
}

func newDeadLettersDrop() *cobra.Command {
	command := &cobra.Command{
		Use:   "drop --sink NAME",
		Short: "Delete a sink's dead letters for good",
		Long: `Delete a sink's dead letters for good. This frees the space that they take in the spool.
To keep a copy, first run:

  auditshipper dead-letters list --sink siem --json > rejected.json`,
		Example: "  auditshipper dead-letters drop --sink siem",
		Args:    arguments(),
	}
	configFile, asJSON, sinks := addConfigFlag(command), addJSONFlag(command), addSinksFlag(command)
	_ = command.MarkFlagRequired("sink") // It exists.
	command.RunE = func(command *cobra.Command, _ []string) error {
		return session.With(command.Context(), configFile.path(), session.ToDrop, func(s session.Session) error {
			dropped, err := s.DropDeadLetters(command.Context(), *sinks)
			if err != nil {
				return err
			}
			return printResult(s.Results, dropped, *asJSON, true, printDropped)
		})
	}
	return command
}

func printDropped(out io.Writer, dropped []service.Dropped) error {
	for _, d := range dropped {
		if _, err := fmt.Fprintf(out, "sink %s: dropped %d dead letters\n", d.Sink, d.DeadLetters); err != nil {
			return err
		}
	}
	return nil
}
