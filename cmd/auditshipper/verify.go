package main

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"auditshipper/internal/archive"
	"auditshipper/internal/cli/console"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/bucket"
)

func newVerify() *cobra.Command {
	command := &cobra.Command{
		Use:   "verify DIR|URL",
		Short: "Check that an archive, an export or a mirror is whole and unchanged; it needs no config",
		Long: `Check that an archive, an export or a mirror is whole and unchanged, and say what
it covers. A mirror is checked in a scratch copy, for which TMPDIR needs room.

With --from and --to it also fails unless every day of that range is sealed, for
the tenants named or else for all. The times round outward to whole days in UTC.
` + bucketVariables,
		Example: `  auditshipper verify /var/lib/auditshipper-archive
  auditshipper verify archive --public-key archive.pub --head "$(cat head.txt)"
  auditshipper verify archive --from 2026-01-01 --to 2026-04-01 --tenant contoso --html report.html
  auditshipper verify s3://evidence/avepoint --public-key archive.pub`,
		Args: arguments("DIR or URL (the folder of an archive or an export, or the URL of a mirror)"),
	}
	flags := addVerifyFlags(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		demands, err := flags.demands()
		if err != nil {
			return err
		}
		var report verification
		if bucket.IsURL(args[0]) {
			report, err = verifyMirror(command.Context(), args[0], demands)
		} else {
			report.Report, err = verifyFolder(command.Context(), args[0], demands)
		}
		if err != nil {
			return err
		}
		return flags.print(report, demands)
	}
	return command
}

// verifyFlags say what to demand of an archive, wherever it lies, and how to report.
type verifyFlags struct {
	command        *cobra.Command
	asJSON, strict *bool
	keyFiles       *[]string
	tenants        *[]string
	head           parsedFlag[string]
	span           *rangeFlags
	html           *htmlFlag
}

func addVerifyFlags(command *cobra.Command) *verifyFlags {
	f := &verifyFlags{command: command, asJSON: addJSONFlag(command), span: addRangeFlags(command), head: parsedFlag[string]{parse: parseHead}}
	flags := command.Flags()
	f.keyFiles = flags.StringArray("public-key", nil, "fail unless the Ed25519 key in this PEM `FILE` signed every entry; repeat it after a change of key")
	f.html = addHTMLFlag(command)
	f.strict = flags.Bool("strict", false, "also fail on an unfinished write: for a copy at rest")
	f.tenants = flags.StringSlice("tenant", nil, "with --from and --to, demand seals only of the tenant with this `NAME`; may be repeated")
	flags.Var(&f.head, "head", "fail unless the chain holds this `HASH`, which status or the log once showed")
	return f
}

func (f *verifyFlags) demands() (archive.Demands, error) {
	demands := archive.Demands{Head: f.head.value, Strict: *f.strict}
	if err := f.html.check(); err != nil {
		return demands, err
	}
	for _, path := range *f.keyFiles {
		key, err := readPublicKey(path)
		if err != nil {
			return demands, usageError("--public-key: %v", err)
		}
		demands.Keys = append(demands.Keys, key)
	}
	if !slices.ContainsFunc([]string{"from", "to", "tenant"}, f.command.Flags().Changed) {
		return demands, nil
	}
	sealed, err := wholeDays(f.span, *f.tenants)
	demands.Sealed = &sealed
	return demands, err
}

func readPublicKey(path string) (ed25519.PublicKey, error) {
	text, err := setting.ReadText(path)
	if err != nil {
		return nil, err
	}
	key, err := archive.ParsePublicKey(text)
	if err != nil {
		return nil, fmt.Errorf("%s %w", path, err)
	}
	return key, nil
}

// wholeDays reads a range of sealed days, which needs both ends.
func wholeDays(span *rangeFlags, tenants []string) (archive.Selection, error) {
	r, err := span.read()
	switch {
	case err != nil:
	case r.From.IsZero() || r.To.IsZero():
		err = usageError("give both --from and --to: the days between them must be sealed")
	case span.command.Flags().Changed("tenant") && (len(tenants) == 0 || slices.Contains(tenants, "")):
		err = usageError("--tenant is empty; give it a value")
	}
	return archive.Selection{From: r.From, To: r.To, Tenants: tenants}.WholeDays(), err
}

func verifyFolder(ctx context.Context, dir string, demands archive.Demands) (archive.Report, error) {
	reader, err := archive.Open(dir)
	if err != nil {
		return archive.Report{}, err
	}
	var bar console.Bar
	defer bar.Clear()
	return reader.Verify(ctx, demands, bar.Step("verifying"))
}

func (f *verifyFlags) print(report verification, demands archive.Demands) error {
	htmlErr := f.html.write(report, demands)
	printErr := printResult(os.Stdout, report, *f.asJSON, report.OK, func(out io.Writer, report verification) error {
		if report.Mirror != nil {
			printMirror(out, *report.Mirror)
		}
		return printVerification(out, report.Report, demands)
	})
	return cmp.Or(htmlErr, printErr)
}

var headSyntax = regexp.MustCompile(`^[0-9a-f]{64}$`)

func parseHead(text string) (string, error) {
	if head := strings.ToLower(strings.TrimSpace(text)); headSyntax.MatchString(head) {
		return head, nil
	}
	return "", errors.New("a head is 64 hex digits; copy it whole from `auditshipper status` or the log")
}
