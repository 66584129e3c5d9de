package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/session"
	"auditshipper/internal/service"
)

func newTestMessage() *cobra.Command {
	command := &cobra.Command{
		Use:   "test-message SINK",
		Short: "Post one test message to a Teams or Slack sink",
		Long: `Post one test message to a Teams or Slack sink. It holds no event, and changes nothing
in the state. If a daemon is running with this config file, the daemon posts it.

Look for the message in the channel: Teams takes a message before it tries to post it.`,
		Example: "  auditshipper test-message soc",
		Args:    arguments("SINK (the name of a sink of type teams or slack)"),
	}
	configFile, asJSON := addConfigFlag(command), addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		return session.With(command.Context(), configFile.path(), session.ToLook, func(s session.Session) error {
			tested, err := s.SendTestMessage(command.Context(), args[0])
			if err != nil {
				return err
			}
			return printResult(s.Results, tested, *asJSON, true, func(out io.Writer, tested service.TestedSink) error {
				_, err := fmt.Fprintf(out, "sink %s: the service took the message; check that it shows in the channel\n", tested.Sink)
				return err
			})
		})
	}
	return command
}
