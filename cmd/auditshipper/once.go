package main

import (
	"io"
	"time"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/service"
)

func newOnce() *cobra.Command {
	command := &cobra.Command{
		Use:   "once",
		Short: "Poll every tenant once, sweep if that is due, and deliver",
		Example: `  auditshipper once --config config.yaml
  auditshipper once --sweep --json`,
		Args: arguments(),
	}
	configFile, asJSON, retryFor := addConfigFlag(command), addJSONFlag(command), addRetryFlag(command)
	sweep := command.Flags().Bool("sweep", false, "read every unsettled day again even if no sweep is due")
	command.RunE = func(command *cobra.Command, _ []string) error {
		return session.WithService(configFile.path(), session.ToWork, func(s *service.Service, results io.Writer) error {
			var bar console.Bar
			update, began := bar.Job("collecting"), time.Now()
			summary, err := s.Once(command.Context(), *sweep, *retryFor, func(progress service.Progress) {
				// A usual poll is over before a bar could be read.
				if time.Since(began) > time.Second {
					update(progress)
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
