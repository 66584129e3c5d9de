package main

import (
	"context"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"auditshipper/internal/daemon"
	"auditshipper/internal/display"
)

func newCheck() *cobra.Command {
	command := &cobra.Command{
		Use:   "check",
		Short: "Try the config, the state, each tenant and each sink, and ship nothing",
		Long: `Try the config, the state, each tenant and each sink, and ship nothing. If a daemon
runs with this config file, it makes the checks, with its own secrets and sandbox.`,
		Example: "  auditshipper check --config config.yaml",
		Args:    cobra.NoArgs,
	}
	configFile, asJSON := addConfigFlag(command), addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		var report struct {
			OK     bool             `json:"ok"`
			Checks []daemon.Finding `json:"checks"`
		}
		err := check(command.Context(), configFile.path(), func(f daemon.Finding) {
			if report.Checks = append(report.Checks, f); !*asJSON {
				fmt.Printf("%-7s  %s\n", f.Verdict, display.Line(f.Kind+" "+f.Name+": "+f.Message))
			}
		})
		report.OK = !slices.ContainsFunc(report.Checks, func(f daemon.Finding) bool { return f.Verdict == daemon.Failed })
		if err == nil && *asJSON {
			err = printJSON(os.Stdout, report)
		}
		if err == nil && !report.OK {
			return errUndone
		}
		return err
	}
	return command
}

func check(ctx context.Context, path string, emit func(daemon.Finding)) error {
	// Whatever keeps us from the socket keeps us from the state, whose check says so.
	remote, _ := dial(ctx, path)
	if remote != nil {
		holder := daemon.Holder{Remote: remote}
		status, err := daemon.GetStatus.Call(ctx, holder, daemon.None{}, nil)
		if err != nil {
			return err
		}
		if status.Running && sameFile(status.Config, path) {
			_, err := daemon.Check.Call(ctx, holder, daemon.None{}, emit)
			return err
		}
	}
	c, log, err := loadConfig(path)
	if err == nil {
		daemon.CheckConfig(ctx, c, log, remote != nil, emit)
	}
	return err
}

func sameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}
