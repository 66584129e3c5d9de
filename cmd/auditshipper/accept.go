package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/service"
)

func newAccept() *cobra.Command {
	command := &cobra.Command{
		Use:   "accept (--tenant NAME | --sink NAME)",
		Short: "Print what is waiting for consent, and give it",
		Long: `Print what is waiting for consent, and give it.

For a tenant, that is its gaps. Once they are given up, polls and sweeps skip them,
the mark passes them and their days can settle. A backfill still tries them.
It is also an API that shows fewer records than before, and new credentials that show
none of the tenant's known records.

For an archive sink, that is a folder other than the archive that the state knows,
a signing key that the config has dropped, and a changed retention that would remove
most of the archive. None of these can be undone, so look with --dry-run first.`,
		Example: `  auditshipper accept --tenant contoso --dry-run
  auditshipper accept --tenant contoso
  auditshipper accept --sink vault --dry-run`,
		Args: arguments(),
	}
	configFile, asJSON := addConfigFlag(command), addJSONFlag(command)
	var request service.AcceptRequest
	command.Flags().StringSliceVar(&request.Tenants, "tenant", nil, "give up the gaps of the tenant with this `NAME`, and let it go on; may be repeated")
	command.Flags().StringSliceVar(&request.Sinks, "sink", nil, "let the sink with this `NAME` go on; may be repeated")
	command.Flags().BoolVar(&request.DryRun, "dry-run", false, "only print")
	command.RunE = func(command *cobra.Command, _ []string) error {
		if !command.Flags().Changed("tenant") && !command.Flags().Changed("sink") {
			return withExample(command, "needs --tenant NAME or --sink NAME")
		}
		return session.With(command.Context(), configFile.path(), session.ToLook, func(s session.Session) error {
			result, err := s.Accept(command.Context(), request)
			if err != nil {
				return err
			}
			return printResult(s.Results, result, *asJSON, true, printAcceptance)
		})
	}
	return command
}

func printAcceptance(out io.Writer, result service.Acceptance) error {
	var text strings.Builder
	gaveUp, accepted := "gave up", "accepted"
	if result.DryRun {
		gaveUp, accepted = "would give up", "would accept"
	}
	for _, tenant := range result.Tenants {
		if len(tenant.Gaps)+len(tenant.Consents) == 0 {
			fmt.Fprintf(&text, "tenant %s: nothing is waiting for consent\n", tenant.Name)
		}
		for _, gap := range tenant.Gaps {
			fmt.Fprintf(&text, "tenant %s: %s the gap %s\n", tenant.Name, gaveUp, gapText(gap))
		}
		for _, c := range tenant.Consents {
			display.Linef(&text, "tenant %s: %s: %s. With that, %s", tenant.Name, accepted, c.Waiting, c.Effect)
		}
	}
	for _, sink := range result.Sinks {
		if len(sink.Consents) == 0 {
			fmt.Fprintf(&text, "sink %s: nothing is waiting for consent\n", sink.Name)
		}
		for _, c := range sink.Consents {
			display.Linef(&text, "sink %s: %s: %s. With that, %s", sink.Name, accepted, c.Waiting, c.Effect)
		}
	}
	_, err := io.WriteString(out, text.String())
	return err
}
