package main

import "github.com/spf13/cobra"

func newOnce() *cobra.Command {
	command := &cobra.Command{
		Use:   "once",
		Short: "Poll every tenant once, sweep if that is due, and deliver",
		Example: `  auditshipper once --config config.yaml
  auditshipper once --sweep --json`,
		Args: cobra.NoArgs,
	}
	configFile, asJSON, retryFor := addConfigFlag(command), addJSONFlag(command), addRetryFlag(command)
	sweep := command.Flags().Bool("sweep", false, "look for late records even if no sweep is due")
	command.RunE = func(command *cobra.Command, _ []string) error {
		return withService(configFile.path(), toWork, func(s session) error {
			summary, err := s.Local.Once(command.Context(), *sweep, *retryFor)
			if err != nil {
				return err
			}
			return printSummary(s.results, summary, *asJSON)
		})
	}
	return command
}
