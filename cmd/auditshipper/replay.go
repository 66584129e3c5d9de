package main

import (
	"fmt"
	"io"
	"path/filepath"

	"github.com/spf13/cobra"

	"auditshipper/internal/archive/report"
	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/service"
)

func newReplay() *cobra.Command {
	command := &cobra.Command{
		Use:   "replay DIR --sink NAME",
		Short: "Send archived events to a sink again",
		Long: `Send the events in the archive DIR to a sink of the config. They keep their ids, and
the API is not called. Before it sends anything, replay checks all the days that it
will read, as verify does.`,
		Example: `  auditshipper replay archive --sink siem
  auditshipper replay archive --sink siem --from 2026-03-01 --to 2026-04-01`,
		Args: arguments("DIR (the folder of an archive)"),
	}
	configFile, asJSON, retryFor := addConfigFlag(command), addJSONFlag(command), addRetryFlag(command)
	span, tenants, trust := addRangeFlags(command), addTenantFlag(command), addTrustFlags(command)
	sink := command.Flags().String("sink", "", "the `NAME` of the sink to send to")
	skipDamaged := command.Flags().Bool("skip-damaged", false, "if some data is damaged, send the rest anyway")
	cobra.CheckErr(command.MarkFlagRequired("sink"))
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		request := service.ReplayRequest{Selection: service.Selection{Tenants: *tenants, RetryFor: *retryFor}, Sink: *sink, SkipDamaged: *skipDamaged}
		request.Range, err = span.bounds()
		if err != nil {
			return err
		}
		request.Trust, err = trust.read()
		if err != nil {
			return err
		}
		request.Dir, err = filepath.Abs(args[0])
		if err != nil {
			return err
		}
		return session.With(command.Context(), configFile.path(), session.ToWork, func(s session.Session) error {
			var bar console.Bar
			summary, err := s.Replay(command.Context(), request, bar.Step("replaying"))
			bar.Clear()
			if err != nil {
				return err
			}
			done := len(summary.Faults) == 0 && service.Summary{Sinks: summary.Sinks}.Done()
			return printResult(s.Results, summary, *asJSON, done, printReplay)
		})
	}
	return command
}

func printReplay(out io.Writer, summary service.ReplaySummary) error {
	report.WriteFaults(out, summary.Faults)
	if len(summary.Sinks) == 0 {
		_, err := fmt.Fprintln(out, "FAILED: nothing was sent. Restore those files, or add --skip-damaged to send the rest")
		return err
	}
	_, err := fmt.Fprintf(out, "archive: read %d\n%s", summary.Read, summaryText(service.Summary{Sinks: summary.Sinks}))
	return err
}
