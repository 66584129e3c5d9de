package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/session"
	"auditshipper/internal/service"
)

func newForgetSink() *cobra.Command {
	command := &cobra.Command{
		Use:   "forget-sink NAME",
		Short: "Drop the undelivered events of a sink that is no longer in the config",
		Long: `Drop the backlog and the dead letters of a sink that is no longer in the config.
Until you do, auditshipper keeps them in case you put the sink back.`,
		Example: "  auditshipper forget-sink old-siem",
		Args:    arguments("NAME (the name that the sink had in the config)"),
	}
	configFile, asJSON := addConfigFlag(command), addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		return session.With(command.Context(), configFile.path(), session.ToDrop, func(s session.Session) error {
			forgotten, err := s.ForgetSink(command.Context(), args[0])
			if err != nil {
				return err
			}
			return printResult(s.Results, forgotten, *asJSON, true, printForgotten)
		})
	}
	return command
}

func printForgotten(out io.Writer, forgotten service.Forgotten) error {
	_, err := fmt.Fprintf(out, "sink %s: dropped a backlog of %d and %d dead letters\n", forgotten.Sink, forgotten.Backlog, forgotten.DeadLetters)
	return err
}
