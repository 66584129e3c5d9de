package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"auditshipper/internal/archive/mirror"
	"auditshipper/internal/archive/report"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/host"
	"auditshipper/internal/platform/bucket"
)

func newRestore() *cobra.Command {
	command := &cobra.Command{
		Use:   "restore URL DIR",
		Short: "Rebuild an archive from its mirror in a bucket",
		Long: `Rebuild an archive from its mirror at URL, byte for byte, in the new or empty folder
DIR. Then verify the result. It needs no config.

If someone has overwritten or deleted an object, restore reads its original version.
If it cannot read an object, it names that object and goes on with the others.

If restore is cut short, or could not read an object, run the same command again.
It keeps what it has, and reads only the rest.
` + bucketVariables,
		Example: `  auditshipper restore s3://evidence/avepoint /var/lib/auditshipper-archive
  auditshipper restore azblob://evidence/avepoint before-the-break-in --head "$(cat head.txt)"`,
		Args: arguments("URL (the mirror, as s3://… or azblob://…)", "DIR (a new or empty folder)"),
	}
	asJSON, trustFlags := addJSONFlag(command), addTrustFlags(command)
	retryFor := addRetryFlagAs(command, retryBucketUsage)
	command.Flags().Lookup("head").Usage = "restore the archive as it was when its head was this `HASH`, and leave out what came later"
	command.RunE = func(command *cobra.Command, args []string) error {
		trust, err := trustFlags.read()
		if err != nil {
			return err
		}
		source, err := openBucket(args[0])
		if err != nil {
			return err
		}
		defer source.Close()
		if bucket.IsURL(args[1]) {
			return usageError("DIR is a URL; name a new or empty folder")
		}
		if err := host.BecomeOwnerOf(args[1], zap.NewNop()); err != nil {
			return err
		}
		options, bar := readingOptions(*retryFor)
		result, err := mirror.RestoreAndVerify(command.Context(), source, args[1], trust, options)
		bar.Clear()
		if err != nil {
			return err
		}
		return printResult(os.Stdout, result, *asJSON, result.OK, printRestoration)
	}
	return command
}

func printRestoration(out io.Writer, r mirror.Restoration) error {
	report.WriteLines(out, r.Mirror.Notes())
	report.WriteExceptions(out, r.Exceptions)
	report.WriteFaults(out, r.Faults)
	if r.Mirror.Unchained > 0 {
		advice := "move that folder out of the archive"
		if r.Mirror.Unreadable > 0 {
			advice = "a run that can read the whole manifest removes that folder"
		}
		display.Linef(out, "the events beyond the break in the chain are in %s, and cannot be verified; %s", filepath.Join(r.Dir, mirror.UnchainedFolder), advice)
	}
	fmt.Fprintf(out, "events %d, files %d\nhead %s\n", r.Events, r.Files, r.Head)
	if r.KeptFrom != "" {
		fmt.Fprintf(out, "retention has removed the days before %s\n", r.KeptFrom)
	}
	display.Linef(out, "%s", r.Verdict())
	return nil
}
