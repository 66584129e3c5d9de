// Command auditshipper ships the audit records of AvePoint Online Services to
// files, archives and SIEMs, with none lost and none doubled.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/session"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/spelling"
	"auditshipper/internal/service"
)

const (
	exitUndone = 1
	exitUsage  = 64
	exitConfig = 78

	exitCodes = "0 all done, 1 something is left undone, 64 wrong usage, 78 wrong config."
)

// stopDeadline ends a process that a dead disk or a blocked pipe keeps from
// stopping. That loses nothing, since the state survives a kill at any moment.
const stopDeadline = 4 * time.Second

func main() {
	// A closed pipe must be a sink's error, not the end of the process.
	signal.Ignore(syscall.SIGPIPE)
	if os.Getenv("GOGC") == "" {
		// The heap is mostly buffers, which cost next to nothing to collect sooner.
		debug.SetGCPercent(50)
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	code := execute(ctx, os.Args[1:])
	stop()
	os.Exit(code)
}

func execute(ctx context.Context, args []string) int {
	root := newRoot()
	root.SetArgs(args)
	begun := false
	root.PersistentPreRunE = func(command *cobra.Command, _ []string) error {
		if err := requireFlags(command); err != nil {
			return err
		}
		begun = true
		go exitAfterDeadline(ctx, command)
		return nil
	}
	command, err := root.ExecuteContextC(ctx)
	if err != nil && command == root && len(args) > 0 {
		if nearest := spelling.Nearest(args[0], subcommands(root)); nearest != "" {
			err = fmt.Errorf("%w; the nearest command is %q", err, nearest)
		}
	}
	_, wrongConfig := errors.AsType[*setting.Error](err)
	switch {
	case err == nil:
		return 0
	case errors.Is(err, session.ErrUndone):
		return exitUndone
	case !begun || errors.Is(err, service.ErrUsage):
		fmt.Fprintf(os.Stderr, "auditshipper: %v\nSee `%s --help`.\n", err, command.CommandPath())
		return exitUsage
	case wrongConfig:
		fmt.Fprintln(os.Stderr, err)
		return exitConfig
	}
	fmt.Fprintln(os.Stderr, "auditshipper:", err)
	return exitUndone
}

func exitAfterDeadline(ctx context.Context, command *cobra.Command) {
	<-ctx.Done()
	time.Sleep(stopDeadline)
	if command.Name() == "run" {
		os.Exit(0)
	}
	os.Exit(exitUndone)
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "auditshipper",
		Short: "Ship the audit records of AvePoint Online Services, with none lost and none doubled",
		Long: `auditshipper polls the audit API of AvePoint Online Services, drops what it has
seen before, and delivers the rest to files, archives and SIEMs.

A tenant is an organization whose records are collected. A sink is a destination
for them. Start with demo to see it work, and with init to set up a real tenant.

Exit codes: ` + exitCodes,
		Example: `  auditshipper demo
  auditshipper init
  auditshipper once --config config.yaml
  auditshipper run --config config.yaml`,
		Version:       readBuild().String(),
		SilenceErrors: true,
		SilenceUsage:  true,
		// cobra would suggest "status" for "start".
		DisableSuggestions: true,
	}
	root.SetFlagErrorFunc(shortenValue)
	root.SetVersionTemplate("{{.Version}}\n")
	root.AddCommand(newDemo(), newInit(), newRun(), newOnce(), newBackfill(), newCheck(), newTestMessage(), newProbe(), newStatus(), newReload(), newAccept(),
		newDeadLetters(), newForgetSink(), newForgetTenant(), newReconcile(), newVerify(), newRestore(), newRepair(), newExport(), newSearch(), newReplay(), newVersion(), newMan())
	addCompletion(root)
	return root
}

// addCompletion adds cobra's own command, and has it answer wrong arguments as ours do.
func addCompletion(root *cobra.Command) {
	root.InitDefaultCompletionCmd()
	completion, _, _ := root.Find([]string{"completion"})
	for _, shell := range completion.Commands() {
		shell.Args, shell.Example = arguments(), "  "+shell.CommandPath()
	}
}
