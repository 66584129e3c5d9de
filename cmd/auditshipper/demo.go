package main

import (
	"io"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/demo"
	"auditshipper/internal/service"
)

func newDemo() *cobra.Command {
	command := &cobra.Command{
		Use:   "demo",
		Short: "Try auditshipper against a built-in simulator, with no config or network",
		Long: `Try auditshipper against a built-in simulator of the API. The demo collects invented
records into a file and a signed archive, searches the archive, and shows how verify
catches a changed byte. It needs no config and no network.`,
		Example: `  auditshipper demo
  auditshipper demo --serve --dir trial`,
		Args: arguments(),
	}
	dir := command.Flags().String("dir", "", "a new or empty `FOLDER` for the config, state and output (default: a temporary one)")
	serve := command.Flags().Bool("serve", false, "keep the simulator up and write a config for it, to try real sinks")
	command.RunE = func(command *cobra.Command, _ []string) error {
		if *serve {
			return demo.Serve(command.Context(), *dir)
		}
		return demo.Tour(command.Context(), *dir, func(out io.Writer, summary service.Summary) error { return printSummary(out, summary, false) })
	}
	return command
}
