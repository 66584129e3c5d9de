package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"auditshipper/internal/archive"
	"auditshipper/internal/daemon"
	"auditshipper/internal/display"
	"auditshipper/internal/setting"
)

func newVerify() *cobra.Command {
	command := &cobra.Command{
		Use:   "verify DIR",
		Short: "Check that an archive is whole and unchanged; it needs only the folder",
		Example: `  auditshipper verify /var/lib/auditshipper-archive
  auditshipper verify archive --public-key archive.pub --head "$(cat head.txt)"`,
		Args: cobra.ExactArgs(1),
	}
	asJSON := addJSONFlag(command)
	keyFiles := command.Flags().StringArray("public-key", nil, "fail unless the Ed25519 key in this PEM `FILE` signed every entry; repeat it after a change of key")
	head := &parsedFlag[string]{parse: parseHead}
	command.Flags().Var(head, "head", "fail unless the chain holds this `HASH`, which status or the log once showed")
	command.RunE = func(command *cobra.Command, args []string) error {
		demands := archive.Demands{Head: head.value}
		for _, path := range *keyFiles {
			text, err := setting.ReadText(path)
			if err != nil {
				return usageError("--public-key: %v", err)
			}
			key, err := archive.ParsePublicKey(text)
			if err != nil {
				return usageError("--public-key: %s %v", path, err)
			}
			demands.Keys = append(demands.Keys, key)
		}
		reader, err := archive.Open(args[0])
		if err != nil {
			return err
		}
		bar := progressBar{activity: "verifying"}
		report, err := reader.Verify(command.Context(), demands, func(fraction float64, events int) {
			bar.update(daemon.Progress{Fraction: fraction, Records: events})
		})
		if bar.clear(); err != nil {
			return err
		}
		return printResult(os.Stdout, report, *asJSON, report.OK, func(out io.Writer, report archive.Report) error {
			return printVerification(out, report, demands)
		})
	}
	return command
}

var headSyntax = regexp.MustCompile(`^[0-9a-f]{64}$`)

func parseHead(text string) (string, error) {
	if head := strings.ToLower(strings.TrimSpace(text)); headSyntax.MatchString(head) {
		return head, nil
	}
	return "", errors.New("a head is 64 hex digits; copy it whole from `auditshipper status` or the log")
}

func printFaults(out io.Writer, faults []archive.Fault) {
	for _, fault := range faults {
		fmt.Fprintln(out, display.Line(fmt.Sprintf("%s: %s: %s", fault.Kind, fault.File, fault.Detail)))
	}
}

func printVerification(out io.Writer, report archive.Report, demands archive.Demands) error {
	printFaults(out, report.Faults)
	for _, name := range report.Unfinished {
		fmt.Fprintf(out, "unfinished: %s: a write is in progress, or a crash cut it short; the next run settles it\n", name)
	}
	fmt.Fprintf(out, "events %d, files %d, %s, manifest entries %d\nhead %s\n", report.Events, report.Files, humanize.IBytes(uint64(report.Bytes)), report.Entries, report.Head)
	if report.KeptFrom != "" {
		fmt.Fprintf(out, "retention has removed the days before %s\n", report.KeptFrom)
	}
	var verdict string
	switch {
	case !report.OK:
		verdict = fmt.Sprintf("FAILED: faults %d", len(report.Faults))
	case len(demands.Keys) > 0:
		verdict = "OK: every byte matches the manifest, which the given key has signed"
	case report.Signed:
		verdict = "OK: every byte matches the manifest. It is signed; add --public-key to check by whom"
	default:
		verdict = "OK: every byte matches the manifest, which is not signed throughout"
	}
	if report.OK && demands.Head != "" {
		verdict += ". The chain holds the given head"
	}
	_, err := fmt.Fprintln(out, verdict)
	return err
}
