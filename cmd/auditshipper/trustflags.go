package main

import (
	"errors"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"auditshipper/internal/archive/keyfile"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/timestamp"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/config/setting"
)

// trustFlags are --public-key and --head, which every command that reads an archive takes.
type trustFlags struct {
	keyFiles []string
	head     parsedFlag[string]
}

func addTrustFlags(command *cobra.Command) *trustFlags {
	f := &trustFlags{head: parsedFlag[string]{parse: parseHead}}
	flags := command.Flags()
	flags.StringArrayVar(&f.keyFiles, "public-key", nil, "fail unless an Ed25519 key in this PEM `FILE` signed every entry, itself or through a handover; may be repeated")
	flags.Var(&f.head, "head", "fail unless the archive continues from this head: a `HASH` that status or the log showed earlier")
	return f
}

func (f *trustFlags) read() (scan.Trust, error) {
	trust := scan.Trust{Head: f.head.value}
	for _, path := range f.keyFiles {
		keys, err := keyfile.ReadPublic(path)
		if err != nil {
			return trust, usageError("--public-key: %v", err)
		}
		trust.Keys = append(trust.Keys, keys...)
	}
	return trust, nil
}

// open returns a reader that holds the folder to the flags.
func (f *trustFlags) open(dir string) (*reader.Reader, error) {
	trust, err := f.read()
	if err != nil {
		return nil, err
	}
	return reader.OpenWithTrust(dir, trust)
}

// explainOneHead makes a usage error of --head for several archives.
func explainOneHead(err error) error {
	if errors.Is(err, verify.ErrOneHead) {
		return usageError("--head: %v; name that tenant's folder, or choose it with --tenant", err)
	}
	return err
}

// rootFlag is --tsa-root.
type rootFlag struct {
	files        []string
	certificates timestamp.Roots
}

func addRootFlag(command *cobra.Command) *rootFlag {
	f := &rootFlag{}
	command.Flags().StringArrayVar(&f.files, "tsa-root", nil, "fail unless each sealed day has a time stamp that leads to a root certificate in this `FILE`; may be repeated")
	return f
}

func (f *rootFlag) read() error {
	for _, path := range f.files {
		content, err := setting.ReadBytes(path)
		if err != nil {
			return usageError("--tsa-root: %v", err)
		}
		roots, err := timestamp.ParseRoots(content)
		if err != nil {
			return usageError("--tsa-root: %s %v", path, err)
		}
		f.certificates = append(f.certificates, roots...)
	}
	return nil
}

var headSyntax = regexp.MustCompile(`^[0-9a-f]{64}$`)

func parseHead(text string) (string, error) {
	if head := strings.ToLower(strings.TrimSpace(text)); headSyntax.MatchString(head) {
		return head, nil
	}
	return "", errors.New("a head is 64 hex digits; copy it whole from `auditshipper status` or the log")
}
