package main

import (
	"io"
	"time"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/platform/progress"
	"auditshipper/internal/service"
)

func newOnce() *cobra.Command {
	command := &cobra.Command{
		Use:   "once",
		Short: "Collect and deliver new records once, then exit",
		Long: `Poll every tenant once, deliver the new records to the sinks, and exit.

If a sweep is due, once also does that. A sweep reads recent and backfilled days
again, to find records that appeared late. A day is settled when two readings agree.
If an archive's verify_schedule is due, once verifies it.

It exits with 1 if an error condition holds afterwards, and prints each with its fix.`,
		Example: `  auditshipper once --config config.yaml
  auditshipper once --sweep --json`,
		Args: arguments(),
	}
	configFile, asJSON, retryFor := addConfigFlag(command), addJSONFlag(command), addRetryFlag(command)
	sweep := command.Flags().Bool("sweep", false, "sweep now, even if no sweep is due")
	command.RunE = func(command *cobra.Command, _ []string) error {
		return session.WithService(configFile.path(), session.ToWork, func(s *service.Service, results io.Writer) error {
			var bar console.Bar
			show, began := bar.Step("collecting"), time.Now()
			summary, err := s.Once(command.Context(), *sweep, *retryFor, func(update progress.Update) {
				// A usual poll is over before a bar could be read.
				if time.Since(began) > time.Second {
					show(update)
				}
			})
			bar.Clear()
			if err != nil {
				return err
			}
			return printSummary(results, summary, *asJSON)
		})
	}
	return command
}
