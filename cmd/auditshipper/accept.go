package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/service"
	"auditshipper/internal/sinks"
)

func newAccept() *cobra.Command {
	command := &cobra.Command{
		Use:   "accept (--tenant NAME | --sink NAME)",
		Short: "Confirm a decision that a tenant or a sink is waiting for",
		Long: `Confirm a decision that a tenant or a sink is waiting for. It cannot be undone,
so run it with --dry-run first to see what it would do.

With --tenant, it gives up the tenant's gaps: the ranges of time that could not be
read. Polls and sweeps then skip them, and their days can settle. A backfill still
tries them. It also confirms that the API may show fewer records than before, and
that new credentials are right although they show none of the known records.

With --sink, it lets an archive go on after one of these changes:
  - its folder is not the archive that auditshipper wrote before;
  - someone else has added entries to its manifest, which are then set aside;
  - the config no longer has a signing key;
  - a new retention would remove most of the archive;
  - retention would remove days of a tenant that this instance has never collected.

It also gives up what an archive lacks for good: events that neither the API nor the
mirror has any more, and days that cannot be sealed.

If the sink has an archive for each tenant, --tenant beside --sink chooses among those
archives, and gives up no gap. Without --tenant, it confirms for all of them.`,
		Example: `  auditshipper accept --tenant contoso --dry-run
  auditshipper accept --tenant contoso
  auditshipper accept --sink vault --dry-run
  auditshipper accept --sink vault --tenant contoso`,
		Args: arguments(),
	}
	configFile, asJSON := addConfigFlag(command), addJSONFlag(command)
	var request service.AcceptRequest
	command.Flags().StringSliceVar(&request.Tenants, "tenant", nil, "confirm for the tenant with this `NAME`, which gives up its gaps, or for its own archive in --sink; may be repeated")
	command.Flags().StringSliceVar(&request.Sinks, "sink", nil, "confirm for the archive sink with this `NAME`; may be repeated")
	command.Flags().BoolVar(&request.DryRun, "dry-run", false, "show what is waiting, and change nothing")
	command.RunE = func(command *cobra.Command, _ []string) error {
		if !command.Flags().Changed("tenant") && !command.Flags().Changed("sink") {
			return withExample(command, "needs --tenant NAME or --sink NAME")
		}
		need := session.ToEdit
		if request.DryRun {
			need = session.ToLook
		}
		return session.With(command.Context(), configFile.path(), need, func(s session.Session) error {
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
		if len(tenant.Gaps)+len(tenant.Confirmations) == 0 {
			fmt.Fprintf(&text, "tenant %s: nothing is waiting for confirmation\n", tenant.Name)
		}
		for _, gap := range tenant.Gaps {
			fmt.Fprintf(&text, "tenant %s: %s the gap %s\n", tenant.Name, gaveUp, gapText(gap))
		}
		for _, c := range tenant.Confirmations {
			display.Linef(&text, "tenant %s: %s: %s. With that, %s", tenant.Name, accepted, c.Waiting, c.Effect)
		}
	}
	for _, sink := range result.Sinks {
		title := sinks.Title(sink.Name, sink.Tenant)
		if len(sink.Confirmations) == 0 {
			fmt.Fprintf(&text, "sink %s: nothing is waiting for confirmation\n", title)
		}
		for _, c := range sink.Confirmations {
			display.Linef(&text, "sink %s: %s: %s. With that, %s", title, accepted, c.Waiting, c.Effect)
		}
	}
	_, err := io.WriteString(out, text.String())
	return err
}
