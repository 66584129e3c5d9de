package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/mirror"
	"auditshipper/internal/archive/report"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/platform/tempfile"
)

func newVerify() *cobra.Command {
	command := &cobra.Command{
		Use:   "verify DIR|URL",
		Short: "Check that an archive, an export or a mirror is intact",
		Long: `Check that an archive, an export or a mirror is whole and unchanged, and say which
days it covers. It needs no config. A mirror is first copied to a temporary folder, so
` + tempfile.Variable + ` needs room for it.

DIR may also be the parent folder of an archive for each tenant. Each of them is then
checked, or only those of --tenant.

With --from and --to, it also fails unless every day of that range is sealed, which
means recorded as complete. That applies to the tenants named with --tenant, or else
to all. The range is widened to whole days in UTC. With --tenant, the report names
no other tenant.

With --tsa-root, it also fails unless each sealed day of the range, or of the whole
archive, has a time stamp that leads to that root. It shows by when the days existed.

The last line names the kinds of any exceptions, such as a filter or a range that was
given up. They limit what the archive proves, and fail the check only with --complete.
` + bucketVariables,
		Example: `  auditshipper verify /var/lib/auditshipper-archive
  auditshipper verify archive --public-key archive.pub --head "$(cat head.txt)"
  auditshipper verify archive --public-key archive.pub --tsa-root tsa-root.pem
  auditshipper verify archive --from 2026-01-01 --to 2026-04-01 --tenant contoso --html report.html
  auditshipper verify s3://evidence/avepoint --public-key archive.pub`,
		Args: arguments("DIR or URL (the folder of an archive or an export, or the URL of a mirror)"),
	}
	flags := addVerifyFlags(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		policy, err := flags.policy()
		if err != nil {
			return err
		}
		result, err := verifySource(command.Context(), args[0], policy, *flags.retryFor)
		if err != nil {
			return explainOneHead(err)
		}
		page := report.Page{Report: result.Report, Policy: policy, Roots: flags.roots.certificates, Source: args[0], Checked: time.Now(), Program: "auditshipper " + readBuild().Version}
		if result.Mirror != nil {
			page.MirrorNotes = result.Mirror.Notes()
		}
		htmlErr := writeHTML(*flags.html, page)
		printErr := printResult(os.Stdout, result, false, result.OK, func(out io.Writer, _ mirror.Verification) error {
			if *flags.asJSON {
				return printVerificationJSON(out, result)
			}
			return page.WriteText(out)
		})
		return cmp.Or(htmlErr, printErr)
	}
	return command
}

// printVerificationJSON gives the same text as printJSON. It encodes one tenant at a time,
// since all the days of many tenants would take several times their size in buffers.
func printVerificationJSON(out io.Writer, result mirror.Verification) error {
	const listStart, indent = "\n  \"tenants\": [", "    "
	tenants := result.Tenants
	if len(tenants) == 0 {
		return printJSON(out, result)
	}
	var text bytes.Buffer
	result.Tenants = []verify.TenantReport{}
	if err := printJSON(&text, result); err != nil {
		return err
	}
	before, after, _ := strings.Cut(text.String(), listStart) // No string holds a line feed.
	encoder := newJSONEncoder(&text)
	encoder.SetIndent(indent, "  ")
	separator := before + listStart
	for _, tenant := range tenants {
		text.Reset()
		if err := encoder.Encode(tenant); err != nil {
			return err
		}
		if _, err := fmt.Fprintf(out, "%s\n%s%s", separator, indent, bytes.TrimSpace(text.Bytes())); err != nil {
			return err
		}
		separator = ","
	}
	_, err := io.WriteString(out, "\n  "+after)
	return err
}

// verifyFlags say what to demand of an archive, wherever it lies, and how to report.
type verifyFlags struct {
	command                  *cobra.Command
	asJSON, strict, complete *bool
	trust                    *trustFlags
	roots                    *rootFlag
	tenants                  *[]string
	span                     *rangeFlags
	html                     *string
	retryFor                 *time.Duration
}

func addVerifyFlags(command *cobra.Command) *verifyFlags {
	f := &verifyFlags{command: command, asJSON: addJSONFlag(command), span: addRangeFlags(command), trust: addTrustFlags(command), roots: addRootFlag(command)}
	flags := command.Flags()
	f.complete = flags.Bool("complete", false, "also fail on any exception, such as a filter, a range that was given up or a repair")
	f.html = flags.String("html", "", "also write the report to this `FILE`, as one page to hand over or print")
	f.strict = flags.Bool("strict", false, "also fail on an unfinished write; use it for a copy that nothing writes to")
	f.tenants = flags.StringSlice("tenant", nil, "with --from and --to, require seals for, and report on, only the tenant with this `NAME`; may be repeated")
	f.retryFor = addRetryFlagAs(command, retryBucketUsage)
	return f
}

func (f *verifyFlags) policy() (verify.Policy, error) {
	trust, err := f.trust.read()
	policy := verify.Policy{Trust: trust, Strict: *f.strict, Complete: *f.complete}
	if err := cmp.Or(f.checkHTML(), err, f.roots.read()); err != nil {
		return policy, err
	}
	if len(f.roots.certificates) > 0 {
		policy.CheckToken = f.roots.certificates.Check
	}
	if !slices.ContainsFunc([]string{"from", "to", "tenant"}, f.command.Flags().Changed) {
		return policy, nil
	}
	sealed, err := wholeDays(f.span, *f.tenants)
	policy.Sealed = &sealed
	return policy, err
}

// checkHTML refuses a wrong name before a long verification, not after it.
func (f *verifyFlags) checkHTML() error {
	if !f.command.Flags().Changed("html") {
		return nil
	}
	path := *f.html
	if info, err := os.Stat(path); path == "" || path == "-" || err == nil && info.IsDir() {
		return usageError("--html needs the name of a file, such as report.html")
	}
	path, err := disk.Resolve(path)
	if err == nil {
		_, err = os.Stat(filepath.Dir(path))
	}
	if err != nil {
		return usageError("--html: %v; name a file in a folder that exists", err)
	}
	if source := f.command.Flags().Arg(0); disk.IsWithin(path, source) {
		return usageError("--html: a file inside %s would be a fault at its next check; name one outside it", source)
	}
	return nil
}

// verifySource verifies a folder, or the mirror at a URL.
func verifySource(ctx context.Context, source string, policy verify.Policy, retryFor time.Duration) (mirror.Verification, error) {
	if !bucket.IsURL(source) {
		found, err := verifyFolder(ctx, source, policy)
		return mirror.Verification{Report: found}, err
	}
	opened, err := openBucket(source)
	if err != nil {
		return mirror.Verification{}, err
	}
	defer opened.Close()
	options, bar := readingOptions(retryFor)
	defer bar.Clear()
	return mirror.Verify(ctx, opened, policy, options)
}

func verifyFolder(ctx context.Context, dir string, policy verify.Policy) (verify.Report, error) {
	var bar console.Bar
	defer bar.Clear()
	return verify.RunAll(ctx, disk.ReadOnly(dir), policy, bar.Step("verifying").Report)
}

// writeHTML does nothing if path is empty.
func writeHTML(path string, page report.Page) error {
	if path == "" {
		return nil
	}
	if !bucket.IsURL(page.Source) {
		page.Source, _ = filepath.Abs(page.Source) // It has just been read.
	}
	var text bytes.Buffer
	err := page.WriteHTML(&text)
	if err == nil {
		err = os.WriteFile(path, text.Bytes(), 0o644)
	}
	if err != nil {
		return fmt.Errorf("cannot write the report: %w", err)
	}
	display.Linef(os.Stderr, "wrote the report to %s", path)
	return nil
}
