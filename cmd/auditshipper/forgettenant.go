package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/service/forget"
)

func newForgetTenant() *cobra.Command {
	command := &cobra.Command{
		Use:   "forget-tenant NAME",
		Short: "Remove a tenant that is no longer in the config from the state",
		Long: `Remove all of a tenant that is no longer in the config from the state, and list the
folders, prefixes and sinks that still hold it. Nothing outside the state is deleted.
Keep the list: the state cannot give it again.

NAME is any name that the tenant has had, or its id. Stop the daemon first, since the
state's file is written anew. The command refuses while events of the tenant wait for a
sink or are dead letters.

It cannot be undone, so run it with --dry-run first. If you put the tenant back later,
all its records are collected and delivered again.`,
		Example: `  auditshipper forget-tenant contoso --dry-run
  auditshipper forget-tenant contoso`,
		Args: arguments("NAME (the name that the tenant had in the config)"),
	}
	configFile, asJSON := addConfigFlag(command), addJSONFlag(command)
	var request forget.Request
	command.Flags().StringVar(&request.ID, "id", "", "choose the tenant with this `ID`, if several have had the name")
	command.Flags().BoolVar(&request.DropUndelivered, "drop-undelivered", false, "give up the tenant's backlog and dead letters")
	dryRun := command.Flags().Bool("dry-run", false, "show what would be removed and what holds the tenant, and change nothing")
	command.RunE = func(_ *cobra.Command, args []string) error {
		request.Name = args[0]
		err := session.ForgetTenant(configFile.path(), request, *dryRun, func(report forget.Report) error {
			return printResult(os.Stdout, report, *asJSON, true, printForgetReport)
		})
		switch {
		case err != nil || *asJSON:
		case *dryRun:
			_, err = fmt.Println("\nThis was a dry run, so nothing was changed.")
		default:
			_, err = fmt.Printf("\nThe state has forgotten %s. Keep this list, since it cannot give it again.\n", display.Line(request.Name))
		}
		return err
	}
	return command
}

var holdings = []struct {
	holding forget.Holding
	heading string
}{
	{forget.Own, "These hold only this tenant. Hand them over or delete them; that harms no other:"},
	{forget.SharedArchive, "These are in shared archives. Deleting them would fail `verify`, so leave them to retention:"},
	{forget.Mixed, "These were sent its events among those of other tenants:"},
	{forget.Possible, "These hold it only if they were once sent its events, which the state does not record:"},
}

func printForgetReport(out io.Writer, report forget.Report) error {
	var text strings.Builder
	display.Linef(&text, "tenant %s: id %s%s", report.Tenant, report.ID, earlierNamesIfAny(report.Names))
	for _, group := range holdings {
		var lines []string
		for _, place := range report.Places {
			if place.Holding == group.holding {
				lines = append(lines, placeText(place))
			}
		}
		printSection(&text, group.heading, lines)
	}
	removed := []string{"its progress, its counts and its errors"}
	for _, dropped := range report.Dropped {
		removed = append(removed, fmt.Sprintf("a backlog of %d and %d dead letters of the sink %s", dropped.Backlog, dropped.DeadLetters, dropped.Sink))
	}
	printSection(&text, "To be removed from the state:", append(removed, report.Removed...))
	var kept []string
	for _, k := range report.Kept {
		kept = append(kept, k.What+": "+k.Why)
	}
	printSection(&text, "To stay in the state's folder:", kept)
	_, err := io.WriteString(out, text.String())
	return err
}

func earlierNamesIfAny(names []string) string {
	if len(names) < 2 {
		return ""
	}
	return ", earlier named " + strings.Join(names[:len(names)-1], ", ")
}

func printSection(out io.Writer, heading string, lines []string) {
	if len(lines) > 0 {
		fmt.Fprintf(out, "\n%s\n", heading)
	}
	for _, line := range lines {
		display.Linef(out, "  %s", line)
	}
}

func placeText(place forget.Place) string {
	text := fmt.Sprintf("sink %s (%s)", place.Sink, cmp.Or(place.Type, "no longer in the config"))
	if place.Location != "" {
		text += ": " + place.Location
	}
	switch {
	case place.Head != "":
		text += ", head " + place.Head
	case place.Holding != forget.SharedArchive:
	case place.Type == forget.MirrorType:
		text += ", kept until the bucket's lifecycle rule removes it"
	case place.Retention == "":
		text += ", kept for ever, since no retention applies there"
	default:
		text += ", kept for " + place.Retention
	}
	if place.Warning != "" {
		text += "; WARNING: " + place.Warning
	}
	return text
}
