package main

import (
	"cmp"
	"fmt"
	"io"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// A release sets these with -ldflags -X.
var version, commit string

type build struct {
	Version string `json:"version"`
	Commit  string `json:"commit"`
	Go      string `json:"go"`
}

func readBuild() build {
	b := build{Version: version, Commit: commit, Go: runtime.Version()}
	if info, ok := debug.ReadBuildInfo(); ok {
		b.Version = cmp.Or(b.Version, info.Main.Version)
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				b.Commit = cmp.Or(b.Commit, setting.Value)
			}
		}
	}
	b.Commit = cmp.Or(b.Commit, "unknown")
	return b
}

func (b build) String() string {
	return fmt.Sprintf("auditshipper %s, commit %s, %s", b.Version, b.Commit, b.Go)
}

func newVersion() *cobra.Command {
	command := &cobra.Command{
		Use:     "version",
		Short:   "Print the version and commit",
		Example: "  auditshipper version --json",
		Args:    arguments(),
	}
	asJSON := addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		return printResult(command.OutOrStdout(), readBuild(), *asJSON, true, func(out io.Writer, b build) error {
			_, err := fmt.Fprintln(out, b)
			return err
		})
	}
	return command
}
